"""Pure JAX, in the order of the paper: channels, arrivals, counts, detector, information, topology.

Inside this package a link's fields are flat arrays of `points` values, and anything with a value for each
symbol is `[slots, points]`. Points stay on the last axis so that every kernel is one flat vector loop.
"""
