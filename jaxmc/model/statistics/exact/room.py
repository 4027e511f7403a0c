"""Sizes that planning needs without JAX."""

MOST_COUNTS = 1 << 14  # that a table has room for
MOST_BLOCKS = 64  # of separations between moving nodes, that the transform has room for
LARGEST_SIZE = 1 << 18  # of the transform
SHARING_SIZE = 4096  # up to which the rows of any uniform frame share their tilts
# Work grows as the root of a count, and rounding with it. Beyond these, neither is what the docs promise.
LARGEST_COUNT = {"float64": 1e8, "float32": 1e5}


def room_for(rows: int) -> int:
    """In counts. Every call clears its table anew, which takes longer than a link does if it is large."""
    return min(MOST_COUNTS, max((1 << 19) // rows, 4096))
