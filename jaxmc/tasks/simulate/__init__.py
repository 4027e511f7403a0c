"""Random symbols through a link, beside the formulas.

    setups        once for a link: its taps, its bursts and its receivers' thresholds
    training      thresholds from pilot frames, where no formula gives them
    counts        one hop's counts, by draws on the taps
    walks         those taps between moving nodes; `sources` has the random numbers of each part
    particles     the same from Brownian paths, with `passive`, `spheres`, `competing` and `molecules`
    transmission  symbols over every hop
    words         the same for a code, and its decoder
    batches       the kernel: a few tens of thousands of symbols, tallied frame by frame
    campaign      as many batches as each row needs, over all the cores
    intervals     the rates and their 95% intervals, from the tallies

A stream is simulated as *rings*: frames whose end joins their start, so that every symbol is amid the stream.
"""
