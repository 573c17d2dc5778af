"""The bootstrap of one cohort's final fits."""

import zlib
from typing import Any

import pandas as pd

from clv_models import CustomerBase, InputError
from clv_pipeline.config import Settings

_MOST_FAILURES = 0.1


def cohort_seed(cohort: str, settings: Settings) -> int:
    """It depends on the cohort's name alone, so that a rerun of one cohort gives the same numbers."""
    return settings.seed * 2**32 + zlib.crc32(cohort.encode())


def bootstrap(
    fits: dict[str, Any], base: CustomerBase, cohort: str, settings: Settings
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Each fit's parameters by sample. The fits share their resampled customers, so a row of each belongs together."""
    samples = settings.uncertainty.samples
    if not samples:
        return {}, []
    seed = cohort_seed(cohort, settings)
    try:
        params = {role: fit.bootstrap(samples, seed, data=base).params for role, fit in fits.items()}
    except InputError as error:
        return {}, [f"There are no intervals. {error}"]
    shared = pd.concat(params, axis=1, join="inner").index
    if len(shared) < 2:
        return {}, ["There are no intervals, as too few bootstrap samples could be fitted."]
    failed = samples - len(shared)
    warnings = [f"{failed} of {samples} bootstrap samples could not be fitted."] * (failed > _MOST_FAILURES * samples)
    return {role: table.loc[shared] for role, table in params.items()}, warnings
