"""The physics in the paper's order: channels, count statistics, detectors, topology, capacity.

What describes a link (`structure`, `stream`, `signalling.schemes`, and the class of each channel, count
model, detector and modulation) imports no JAX, so that errors are instant. The rest is pure JAX on a `Batch`.
"""
