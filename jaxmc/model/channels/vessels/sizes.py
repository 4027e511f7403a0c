"""What the table of a network's response depends on, and how large it is. Planning needs this without JAX."""

import numpy as np

from .network import Network

GEOMETRY = ("flow", "diff_molecule", "distance", "receiver_length")
BANDS = 12  # of time in the table, each a few times as long as the one before


def transform_size(network: Network) -> int:
    """Of each band, so that the narrowest peak spans a few entries.

    At any flow, the time of a path's peak over its width is at most √(√3·Σ length/radius).
    """
    return int(2 ** np.clip(np.ceil(np.log2(24 * np.sqrt(3**0.5 * network.slenderness))), 11, 14))
