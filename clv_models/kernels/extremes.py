"""Order statistics of a stream of samples."""

from clv_models.arrays import Floats
from clv_models.kernels.runtime import kernel


@kernel
def keep_smallest(kept: Floats, sample: Floats, sign: float) -> None:
    """Insert `sign · sample[i]` into the ascending row `kept[i]`, dropping that row's largest."""
    for i in range(len(sample)):
        value = sign * sample[i]
        place = kept.shape[1] - 1
        if not value < kept[i, place]:
            continue
        while place > 0 and value < kept[i, place - 1]:
            kept[i, place] = kept[i, place - 1]
            place -= 1
        kept[i, place] = value
