"""A size that planning needs without JAX."""

MOST_BLOCKS = 64  # of separations between moving nodes, that contours have room for
