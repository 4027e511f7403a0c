"""The physics in the paper's order: channels, arrivals, count statistics, information, topology, capacity.

What describes a link (`table`, `structure`, `columns`, and the `__init__` of each channel and count model)
imports no JAX, so that errors are instant. The rest is pure JAX on a flat `Batch`.
"""
