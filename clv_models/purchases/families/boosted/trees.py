"""Growing the trees, testing them on other customers, and applying them. Only this file knows LightGBM."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clv_models.arrays import Bools, Floats, dot, sum_by
from clv_models.purchases.families.boosted.examples import Examples
from clv_models.purchases.families.boosted.features import AMOUNTS

_ROUNDS = 60
_FOLDS = 3
# After a gain of so many standard errors, further folds would hardly change the strength.
_CONCLUSIVE = 4.0
_STRENGTHS = np.linspace(0, 1, 11)
# A customer of whom so many purchases are expected gets half the correction, in logs.
_HEAVY = 10.0
_LARGEST_LOG_FACTOR = 2.0
_SETTINGS = {
    "objective": "poisson",
    "num_leaves": 8,
    "learning_rate": 0.1,
    "min_data_in_leaf": 50,
    "lambda_l2": 10.0,
    "max_bin": 63,
    # Random thresholds make the sum of the trees smooth, so that it can't single out a few large customers.
    "extra_trees": True,
    # Plain Newton steps, each of at most 1.
    "poisson_max_delta_step": 1e-6,
    "max_delta_step": 1.0,
    "feature_pre_filter": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}


class Trees(NamedTuple):
    """The trees as text, how far they are believed, and by feature the gain in likelihood from its splits."""

    text: str
    strength: float
    gains: Floats


def grow(examples: Examples, categorical: Sequence[int], seed: int) -> Trees | None:
    """Grow the trees, or return None if they don't help for customers whom they have not seen."""
    import lightgbm  # slow to import

    # Paying more never lowers the forecast, which keeps noise from reordering customers by their amounts.
    rising = [int(name in AMOUNTS and i not in categorical) for i, name in enumerate(examples.names)]
    settings: dict[str, Any] = _SETTINGS | {"seed": seed, "monotone_constraints": rising}
    rows = lightgbm.Dataset(
        examples.matrix,
        examples.actual,
        weight=examples.weights / examples.weights.mean(),
        init_score=np.log(examples.expected),
        categorical_feature=list(categorical),
        params=settings,
    ).construct()
    # A customer's rows at the several dates overlap, so they stay in one fold.
    customer = np.unique(examples.customer, return_inverse=True)[1]
    if customer.max() + 1 < _FOLDS:
        return None
    fold = np.random.default_rng(seed).permutation(customer.max() + 1)[customer] % _FOLDS
    scores = np.empty(len(fold))
    for held_out in range(_FOLDS):
        booster = lightgbm.train(settings, rows.subset(np.flatnonzero(fold != held_out).tolist()), _ROUNDS)
        scores[fold == held_out] = booster.predict(examples.matrix[fold == held_out], raw_score=True, num_threads=1)
        strength, evidence = _tested_strength(examples, scores, fold <= held_out)
        if evidence > _CONCLUSIVE:
            break
    if not evidence > 1:
        return None
    booster = lightgbm.train(settings, rows, _ROUNDS)
    gains = booster.feature_importance("gain")
    return Trees(booster.model_to_string(), strength, gains) if gains.any() else None


def log_factors(text: str, strength: float, matrix: NDArray[np.float32], expected: Floats) -> Floats:
    """The log of the factor on each customer's `expected` purchases."""
    import lightgbm

    scores = lightgbm.Booster(model_str=text).predict(matrix, raw_score=True, num_threads=1)
    return strength * _tempered(np.asarray(scores), expected)


def _tempered(scores: Floats, expected: Floats) -> Floats:
    """A heavy buyer's own history says more than the other customers in a leaf, who mostly buy far less."""
    return np.clip(scores, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR) * _HEAVY / (_HEAVY + expected)


def _tested_strength(examples: Examples, scores: Floats, tested: Bools) -> tuple[float, float]:
    """The multiple of the `tested` rows' scores with the best Poisson likelihood, and its gain in standard errors."""
    weights, expected, actual = (each[tested] for each in (examples.weights, examples.expected, examples.actual))
    date = np.unique(examples.date[tested], return_inverse=True)[1]
    scores = _tempered(scores[tested], examples.matrix[tested, examples.names.index("expected_purchases")])
    # The level is set apart from the trees, so each date's total is made right.
    actual_totals = sum_by(date, weights * actual, date.max() + 1)[date]

    def at_level(means: Floats) -> Floats:
        return means / sum_by(date, weights * means, date.max() + 1)[date]

    def gains(strength: float) -> Floats:
        before, after = at_level(expected), at_level(expected * np.exp(strength * scores))
        return actual * np.log(after / before) - actual_totals * (after - before)

    best = float(max(_STRENGTHS, key=lambda strength: dot(weights, gains(strength))))
    by_customer = sum_by(examples.customer[tested], weights * gains(best), int(examples.customer.max()) + 1)
    return best, float(by_customer.sum() / (np.sqrt(dot(by_customer, by_customer)) or 1.0))
