"""How a link behaves, from one molecule to a capacity. Each folder imports only those above it.

    channels      one molecule's response in time
    codes         words of several slots
    core          a link's parameters, and the results that the stages hand on
    modulations   each symbol's burst
    signal        the taps, and all that reaches a receiver
    statistics    the count's distribution
    detectors     thresholds, and symbols from counts
    topologies    the hops, and how their results combine
    pipeline      those stages in turn
    metrics       error rates, information and capacity
    paper         the paper's chain through those stages, on one page. Start there

No class of a channel, modulation, count model, detector or topology starts JAX, so errors are instant.
"""
