"""The one road from a link to what its destination decides, under any scheme: a modulation and a detector.

schemes       which go together, and which have a formula
batch         `Batch`: links, with their topology, their detector and their solver
assumptions   what a receiver takes its emitter to be
receiving     response, signal, solver and detector, on each hop that the topology asks for
coding        which links can carry a code; `words` has their formulas
mismatch      a receiver whose thresholds are for another link
derived       a study's own formulas
"""
