"""What reaches a receiver: noise, plus independent bursts from any number of emitters.

    impulse_response   a channel on one hop, with its delay, its pulse and its memory
    endless            the part of that response which an endless stream keeps
    taps               the response as a table of taps
    sums               or as the few sums of them that give a count's mean and variance
    bursts             the molecules that one burst adds to a count
    receptors          how many of them a concentration binds
    received           `ReceivedSignal`, which solvers and the simulator read; `SlotSignal` is one slot of it

A *pattern* is the last few symbols as one number, whose lowest digit is the latest symbol.
"""
