/* The paper's ten-slot link by hand, with a thread for each link. nvcc builds it for a GPU. A C++ compiler
   builds the same formulas as plain loops, so their answers are tested without one.
   Each entry point takes and gives arrays on the host, and returns 0 or CUDA's error. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SLOTS = 10, NODES = 12, THREADS = 256 };

#ifdef __CUDACC__
#define ON_DEVICE __device__
template <class Work> __global__ void launched(long n, Work work) {
    long i = blockIdx.x * (long)THREADS + threadIdx.x;
    if (i < n) work(i);
}
template <class Work> void for_each(long n, Work work) { launched<<<(n + THREADS - 1) / THREADS, THREADS>>>(n, work); }
static void *allocate(size_t bytes) { void *there = 0; cudaMalloc(&there, bytes); return there; }
static void release(void *there) { cudaFree(there); }
static void copy(void *to, const void *from, size_t bytes) { cudaMemcpy(to, from, bytes, cudaMemcpyDefault); }
static int status() { cudaDeviceSynchronize(); return cudaGetLastError(); }
#else
#define ON_DEVICE
template <class Work> void for_each(long n, Work work) { for (long i = 0; i < n; i++) work(i); }
static void *allocate(size_t bytes) { return malloc(bytes); }
static void release(void *there) { free(there); }
static void copy(void *to, const void *from, size_t bytes) { memcpy(to, from, bytes); }
static int status() { return 0; }
#endif

template <class Value> struct Buffer {
    Value *values;
    long size;
    Buffer(long n, const Value *from = 0) : values((Value *)allocate(n * sizeof(Value))), size(n) {
        if (from) copy(values, from, n * sizeof(Value));
    }
    ~Buffer() { release(values); }
    int fetch(Value *to) { copy(to, values, size * sizeof(Value)); return status(); }
};

struct Rule { double node[NODES], weight[NODES]; };  /* Gauss-Legendre on (0, 1), for Owen's T */
struct Channel { double slot, distance, relay, destination, molecule; };
struct Detector { double molecules, noise_mean, noise_var, pd, pf, beta; };
struct Link { Channel channel; Detector detector; };
struct Sums { double now[SLOTS], late[SLOTS], late_squared[SLOTS]; };
struct Result { double rate, error; };

ON_DEVICE inline double tail(double z) { return 0.5 * erfc(z * M_SQRT1_2); }

ON_DEVICE inline double entropy(double p) {
    p = fmin(fmax(p, 1e-300), 1 - 1e-16);
    return -(p * log(p) + (1 - p) * log(1 - p)) * M_LOG2E;
}

ON_DEVICE inline double owens_t(const Rule &rule, double h, double a) {
    double base = 0, sign = 1, sum = 0;
    if (a > 1) {
        double u = tail(h), v = tail(a * h);
        base = 0.5 * (u + v) - u * v, sign = -1, h *= a, a = 1 / a;
    }
    for (int g = 0; g < NODES; g++) {
        double x = a * rule.node[g], y = 1 + x * x;
        sum += rule.weight[g] * exp(-0.5 * h * h * y) / y;
    }
    return base + sign * sum * a / (2 * M_PI);
}

ON_DEVICE inline Sums arrivals(const Rule &rule, Channel c) {
    Sums sums = {};
    for (int i = 0; i < SLOTS; i++) {
        double before = 0, wander = 2 * (i + 1) * c.slot * (c.relay + c.destination);
        for (int m = 0; i + m < SLOTS; m++) {
            double travel = 2 * (m + 1) * c.slot * (c.destination + c.molecule);
            double arrived = 4 * owens_t(rule, c.distance / sqrt(wander + travel), sqrt(travel / wander));
            double q = arrived - before;
            before = arrived;
            if (m == 0) sums.now[i] = q;
            else sums.late[i + m] += q, sums.late_squared[i + m] += q * q;
        }
    }
    return sums;
}

ON_DEVICE inline Result detected(const Sums &sums, Detector d) {
    double b = d.beta, Q = d.molecules, r = 1 + (1 - 2 * b) / (b * d.pd - (1 - b) * d.pf), bits = 0, error = 0;
    for (int j = 0; j < SLOTS; j++) {
        double late = sums.late[j], squared = sums.late_squared[j], m0 = b * Q * late + d.noise_mean;
        double v0 = b * Q * (late - squared) + b * (1 - b) * Q * Q * squared + d.noise_var + m0;
        double dm = Q * sums.now[j], dv = dm * (2 - sums.now[j]), v1 = v0 + dv;
        double c = dm * dm + v1 * log(v1 / v0 * r * r), disc = dm * dm * v0 * v0 + dv * v0 * c;
        if (disc < 0) {  /* it always decides on a one */
            error += 1 - b;
            continue;
        }
        double x = v0 * c / (dm * v0 + sqrt(disc)), hit = tail((x - dm) / sqrt(v1)), alarm = tail(x / sqrt(v0));
        double D = alarm + (hit - alarm) * d.pd, F = alarm + (hit - alarm) * d.pf;
        bits += entropy(b * D + (1 - b) * F) - b * entropy(D) - (1 - b) * entropy(F);
        error += b * (1 - D) + (1 - b) * F;
    }
    return {bits / (SLOTS + 1), error / SLOTS};
}

/* Distance x noise x slot x beta, the last fastest. Each channel's sums are computed once. */
struct Grid {
    long distances, noises, slots, betas;
    const double *distance, *noise, *slot, *beta;
    Link fixed;
    Sums *sums;

    ON_DEVICE Result at(long group, int member) const {
        Detector d = fixed.detector;
        d.noise_mean = noise[group % noises], d.beta = beta[member % (int)betas];
        return detected(sums[group / noises * slots + member / (int)betas], d);
    }
};

struct GridOnDevice {
    Buffer<double> points;
    Buffer<Sums> sums;
    Grid grid;

    GridOnDevice(Rule rule, const Link *fixed, const long *n, const double *axes)
        : points(n[0] + n[1] + n[2] + n[3], axes), sums(n[0] * n[2]) {
        const double *p = points.values;
        grid = {n[0], n[1], n[2], n[3], p, p + n[0], p + n[0] + n[1], p + n[0] + n[1] + n[2], *fixed, sums.values};
        fill(rule, grid);
    }
    static void fill(Rule rule, Grid g) {
        for_each(g.distances * g.slots, [=] ON_DEVICE(long i) {
            Channel c = g.fixed.channel;
            c.distance = g.distance[i / g.slots], c.slot = g.slot[i % g.slots];
            g.sums[i] = arrivals(rule, c);
        });
    }
};

extern "C" int scattered(const Rule *given, long n, const Link *links, double *rates) {
    Buffer<Link> in(n, links);
    Buffer<double> out(n);
    Rule rule = *given;
    const Link *link = in.values;
    double *rate = out.values;
    for_each(n, [=] ON_DEVICE(long i) { rate[i] = detected(arrivals(rule, link[i].channel), link[i].detector).rate; });
    return out.fetch(rates);
}

extern "C" int on_a_grid(const Rule *rule, const Link *fixed, const long *n, const double *axes, double *rates) {
    GridOnDevice there(*rule, fixed, n, axes);
    Buffer<double> out(n[0] * n[1] * n[2] * n[3]);
    Grid g = there.grid;
    long members = n[2] * n[3];
    double *rate = out.values;
    for_each(out.size, [=] ON_DEVICE(long i) { rate[i] = g.at(i / members, i % members).rate; });
    return out.fetch(rates);
}

/* For each distance and noise, the best throughput with an error rate within the limit; or -1. */
extern "C" int reduced(const Rule *rule, const Link *fixed, const long *n, const double *axes, const double *limit,
                       double *throughputs) {
    GridOnDevice there(*rule, fixed, n, axes);
    Buffer<double> of_threads(n[0] * n[1] * THREADS), out(n[0] * n[1]);
    Grid g = there.grid;
    double *each = of_threads.values, *best = out.values, most = *limit;
    for_each(of_threads.size, [=] ON_DEVICE(long i) {
        double found = -1;
        for (int member = i % THREADS; member < g.slots * g.betas; member += THREADS) {
            Result result = g.at(i / THREADS, member);
            if (result.error <= most) found = fmax(found, result.rate / g.slot[member / (int)g.betas]);
        }
        each[i] = found;
    });
    for_each(out.size, [=] ON_DEVICE(long group) {
        double found = -1;
        for (int thread = 0; thread < THREADS; thread++) found = fmax(found, each[group * THREADS + thread]);
        best[group] = found;
    });
    return out.fetch(throughputs);
}
