"""Any modulation with any detector. A *scheme* is one of each.

    schemes   which go together, and which have a formula
    signal    what reaches a receiver, and the *scene* in one slot
    hearing   a hop's thresholds and its table of chances, by formula
    legs      what a simulated receiver knows, and what it observes
    trellis   the likeliest sequence, and the information in the counts

A *pattern* is the last few symbols as one number, whose lowest digit is the latest symbol.
"""
