"""The passive and the partly absorbing sphere, taps, and the response as a study."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pandas as pd
import paper
import pytest
from paper import Link
from scipy import integrate, optimize, stats
from scipy_model import assert_matches, reference

import jaxmc
from jaxmc import Channel, InputError
from jaxmc.link.link import flattened
from jaxmc.tasks.simulate import particles

pytestmark = [pytest.mark.usefixtures("x64")]
PASSIVE = {
    "topology": "direct",
    "channel": "passive",
    "flow": 0,
    "receiver_radius": 2e-6,
    "distance": 2e-6,
    "slot_duration": 0.02,
}


def spread(rng, count, **ranges):
    return pd.DataFrame({name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()})


@pytest.mark.parametrize("channel", ["passive", "sphere"])
def test_reference_table(channel):
    table = reference("response").query("channel == @channel").dropna(axis=1)
    np.testing.assert_allclose(
        paper.sweep(task="response", cases=table.drop(columns="response")).response, table.response, rtol=1e-9
    )


def test_the_values_that_akkaya_prints():
    fixed = {
        "channel": "sphere",
        "receiver_radius": "10 um",
        "distance": "1 um",
        "diff_molecule": "79.4 um^2/s",
        "time": 0.2,
    }
    assert paper.sweep(task="response", fixed=fixed).response[0] == pytest.approx(0.7811, abs=5e-5)
    found = paper.sweep(
        task="response", fixed=fixed, grid={"reactivity": ["185.47 um/s", "1e9 m/s", 0]}
    ).response
    assert found.tolist() == pytest.approx([0.7, 0.7811, 0], abs=5e-5)


def test_passive_at_any_size_against_100_digits():
    rng = np.random.default_rng(0)
    links = spread(rng, 250, receiver_radius=(1e-11, 1e-3), distance=(1e-9, 1e-4), time=(1e-4, 100))
    # Some clouds are carried onto the sphere's very centre.
    links["flow"] = (
        (links.distance + links.receiver_radius) / links.time * rng.choice([0, 1, 1.01, -0.1, 0.7], 250)
    )
    found = paper.sweep(task="response", cases=links, fixed={"channel": "passive"}).response

    def exact(radius, distance, time, flow):
        deviation = mp.sqrt(2 * mp.mpf(5e-10) * time)
        a, m = radius / deviation, abs(radius + distance - flow * time) / deviation + mp.mpf("1e-30")
        return float(mp.ncdf(a - m) - mp.ncdf(-a - m) - (mp.npdf(m - a) - mp.npdf(m + a)) / m)

    with mp.workdps(100):
        np.testing.assert_allclose(
            found, [exact(*map(mp.mpf, row)) for row in links.to_numpy()], rtol=1e-9, atol=1e-280
        )


def test_a_reacting_sphere_against_its_law_in_erfcx():
    links = spread(
        np.random.default_rng(1),
        16,
        reactivity=(1e-10, 1e2),
        distance=(1e-7, 2e-5),
        decay_rate=(0.01, 300),
        time=(2e-3, 0.2),
    )
    found = paper.sweep(task="response", cases=links, fixed={"channel": "sphere"})
    for (w, d, decay, time), row in zip(links.to_numpy(), found.itertuples(), strict=True):

        def density(t, w=w, d=d, decay=decay):
            g, x, root = mp.mpf(w) / 5e-10 + 2e5, d / mp.sqrt(2e-9 * t), mp.sqrt(5e-10 * t)
            bracket = 1 / (mp.sqrt(mp.pi) * root) - g * mp.exp((x + g * root) ** 2) * mp.erfc(x + g * root)
            return 5e-6 * w / (5e-6 + d) * mp.exp(-x * x - decay * t) * bracket

        with mp.workdps(40):
            start, scale = max(time - 0.01, 0), density(mp.mpf(time))
            tap = mp.quad(lambda t, f=density, s=scale: f(t) / s, mp.linspace(start, time, 5)) * scale
        assert (row.density, row.tap) == pytest.approx((float(scale), float(tap)), rel=1e-8, abs=0)


def inside(t, flow=0.0):
    return stats.ncx2.cdf(4e-12 / (1e-9 * t), 3, (4e-6 - flow * t) ** 2 / (1e-9 * t))


def test_passive_samples_at_the_peak_unless_told():
    q = jaxmc.arrival_probabilities(
        Link(**PASSIVE | {"flow": [0, 2e-3, 0], "slot_duration": [0.02, 0.02, 1e-3]})
    )[:, 0]
    for row, flow in enumerate((0, 2e-3)):
        peak = optimize.minimize_scalar(
            lambda t, v=flow: -inside(t, v), bounds=(5e-4, 0.008), options={"xatol": 1e-12}
        ).x
        np.testing.assert_allclose(q[row, :2], inside(peak + np.array([0, 0.02]), flow), rtol=1e-5)
    np.testing.assert_allclose(q[2], inside(1e-3 * np.arange(1, 11)), rtol=1e-9)
    q = jaxmc.arrival_probabilities(Link(**PASSIVE, sample_time="7 ms"))[0]
    np.testing.assert_allclose(q, inside(0.007 + 0.02 * np.arange(10)), rtol=1e-9)


@pytest.mark.slow
def test_the_peak_moves_with_the_parameters_in_a_chain():
    fixed = {name: value for name, value in PASSIVE.items() if name != "distance"} | {
        "topology": "chain",
        "molecules": 2000,
        "slots": 3,
    }
    found = paper.sweep(
        fixed=fixed,
        grid={"distance": 4e-6 + np.array([0, 1e-11, -1e-11])},
        gradients={"of": "rate", "wrt": "distance"},
    )
    assert found.d_rate_d_distance[0] == pytest.approx((found.rate[1] - found.rate[2]) / 2e-11, rel=1e-5)


def test_passive_refuses_a_late_sample():
    with pytest.raises(InputError, match="after the slot's end"):
        paper.sweep(fixed=PASSIVE, grid={"sample_time": [0.01, 0.03]})
    with pytest.raises(InputError, match="after the slot's end"):
        Link(**PASSIVE, sample_time=0.03)


@pytest.mark.slow
def test_a_users_presence_with_units():
    def pulse(t, speed=1e-4):
        return 0.3 * (t * speed / 1e-6) * jnp.exp(1 - t * speed / 1e-6)

    channel = Channel(presence=pulse, units={"speed": "m/s"})
    frame = paper.sweep(fixed={"channel": channel}, grid={"speed": ["200 um/s", "0.4 mm/s"]})
    taps = np.asarray(pulse(0.005 + 0.01 * np.arange(10), 2e-4))
    assert_matches(frame[:1], paper.sweep(fixed={"channel": {"taps": taps}}))
    assert jaxmc.plot(frame, "speed", "rate").axes[0].get_xlabel() == "speed (µm/s)"
    with pytest.raises(InputError, match="presence must be finite, and stay within 0 to 1"):
        paper.sweep(fixed={"channel": Channel(presence=lambda t: 2 + 0 * t)})
    with pytest.raises(InputError, match="did you mean 'speed'"):
        Channel(presence=pulse, units={"sped": "m/s"})


@pytest.mark.parametrize(
    "text", ["0.5\n0.25\n0\n0.125\n", "# run 7\r\ntap\r\n0,5\r\n0,25\r\n0\r\n0,125", "0.5, 0.25, 0, 12.5 %"]
)
def test_taps_from_a_file_are_stored_with_the_result(text, tmp_path):
    (tmp_path / "q.csv").write_bytes(text.encode())
    (tmp_path / "a.toml").write_text(
        'task = "response"\n[fixed]\nchannel = { taps = "q.csv" }\n[grid]\ntime = [0, 0.01, 0.02, '
        "0.03, 0.04, 0.05]"
    )
    found = jaxmc.load(paper.run(tmp_path / "a.toml", tmp_path / "out"))
    assert found.attrs["taps"] == {"taps q": [0.5, 0.25, 0, 0.125]}
    np.testing.assert_allclose(
        [found.tap, found.response],
        [[0, 0.5, 0.25, 0, 0.125, 0], [0, 0.5, 0.75, 0.75, 0.875, 0.875]],
        atol=1e-14,
    )
    (tmp_path / "q.csv").write_text("0.4")
    with pytest.raises(InputError, match="changed: taps"):
        paper.run(tmp_path / "a.toml", tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5\n-0.1", "lag 1: tap = -0.1"),
        ("1.5", "from 0 to 1"),
        ("tap\n", "at least one"),
        ("0 0.5\n1 0.2", "one column"),
        ("0.5\n0.1\n\n0.2", "line 3 is empty"),
        ("nan\n0.5", "lag 0"),
        ("tap\n#N/A\n0.5", "lag 0"),
        ("tap\n\n0.5\n0.2", "line 2 is empty"),
    ],
)
def test_bad_taps(text, message, tmp_path):
    (tmp_path / "q.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        paper.sweep(fixed={"channel": {"taps": tmp_path / "q.txt"}})


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        PASSIVE | {"flow": 1e-4, "decay_rate": 10, "sample_time": 0.006},
        {"channel": "sphere", "reactivity": 4e-4, "receiver_radius": 2e-6, "decay_rate": 20},
    ],
    ids=["passive", "reacting"],
)
@pytest.mark.parametrize("level", ["particles", "counts"])
def test_simulated_molecules_arrive_as_the_formulas_say(link, level):
    link, keys = Link(**link, slots=3), jax.random.split(jax.random.key(0), 3)
    batch, bursts = flattened(link, (1,)), jnp.zeros((3, 8000)).at[0].set(16)
    if level == "counts":
        quiet = link.replace(topology="direct", molecules=16, noise_mean=0, noise_var=0, counting_error=0)
        arrived = jaxmc.transmit(quiet, bursts.T > 0).T
    else:
        arrived = particles.arrive(batch, batch.response().hop, bursts, keys[0], tuple(keys[1:]), 4)
    assert (
        np.abs(arrived.mean(1) - 16 * jaxmc.arrival_probabilities(link)[0])
        < 4 * arrived.std(1) / np.sqrt(8000)
    ).all()


@pytest.mark.slow
def test_a_pulses_sample_is_at_its_peak_whatever_its_length():
    link = {"channel": "passive", "topology": "direct", "slots": 2, "distance": 2e-5, "diff_molecule": 1e-10}
    link |= {"flow": 2e-4, "slot_duration": 0.4}
    pulses = np.array([0, 1e-4, 0.02, 0.1, 0.3, 0.6])
    found = jaxmc.arrival_probabilities(Link(**link, pulse_duration=pulses))[:, 0, 0]
    time = np.linspace(0, 0.4, 40_001)
    spread = 2e-10 * time[1:]
    present = np.append(0, stats.ncx2.cdf(25e-12 / spread, 3, (2.5e-5 - 2e-4 * time[1:]) ** 2 / spread))
    area = integrate.cumulative_simpson(present, x=time, initial=0)
    peaks = [((area - np.interp(time - p, time, area)) / p).max() if p else present.max() for p in pulses]
    np.testing.assert_allclose(found, peaks, rtol=1e-6)
