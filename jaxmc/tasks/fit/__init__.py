"""A channel's parameters from measured traces: signal = baseline + gain · measure(time - start).

    settings   the `[fit]` section
    columns    which of the data's columns is which
    symbols    what was sent; `timeline` warns of times that step back or jump
    untimed    a signal that has no times; `by_the_clock` places a window or a start that a clock gives
    traces     the data, checked and sorted into *groups*: one fit, and one row, for each
    blocks     a group's points in blocks of one size, and a few *bins* that stand for them in a search
    kernel     the measure and its slopes on blocks, summed into products
    model      those for many lanes, with the best gain and baseline for each
    starts     where to begin, from the trace's own scales
    descent    Levenberg and Marquardt's method, for many *lanes* at once: a lane is one start of one group
    search     the starts, the descents, and a wider search where the first leaves a doubt
    verdict    standard errors, and what the user must be told; `pulses` finds those that a fit leaves out
    recordings the same for a `train` of bursts, by its `timing`; `decoding` finds symbols that are not known
    drawn      what a result keeps for its figure, through which `curves` go

The model is linear in `gain` and `baseline`. The other free values are its *shape*.
"""
