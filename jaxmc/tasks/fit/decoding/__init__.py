"""Unknown symbols from a recording, with no model of the channel.

    signal = baseline + gain · Σ size · symbol · pulse(clock - slot) + noise

The pulse has a free form. The baseline, the gain and the emitter's clock drift, each burst's size varies, and
the noise is autoregressive. All are fitted to the latest symbols, which then lets the next few be decided.

    samples   the recording on an even grid
    noise     its filter and its level
    pulse     its form, and how smooth it is
    tracker   the model, fitted by least squares to a stretch of symbols
    trellis   each symbol's probability under that model
    decoder   those two in turn through the recording
    verdict   whether the known symbols are there, and which of several places holds them

Time is in slots from just before the first pulse, so slot n holds the start of symbol n's.
"""
