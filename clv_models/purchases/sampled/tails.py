"""Count distributions from their upper tails."""

import numpy as np

from clv_models.arrays import Floats


def from_tails(at_least: Floats) -> Floats:
    """The chances of 0, 1, 2 … purchases, from those of at least 1, 2, 3 …"""
    return np.maximum(-np.diff(np.minimum(at_least, 1.0), prepend=1.0, append=0.0), 0.0)
