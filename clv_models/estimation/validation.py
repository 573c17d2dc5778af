"""The choice of a penalty by cross-validation over customers."""

from dataclasses import replace

import numpy as np

from clv_models.arrays import Floats
from clv_models.estimation.likelihood import Objective
from clv_models.estimation.optimiser import descend
from clv_models.estimation.parameters import Space

FOLDS = 5
# A weight λ is a normal prior with a variance of 1/(2λ) on each effect.
WEIGHTS = (10_000.0, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.01)


def best_penalty(unit: Objective, weights: Floats, method: str) -> float:
    """The multiple of `unit`'s penalty with the highest likelihood on held-out customers. The folds are fixed."""
    likelihood, random = unit.likelihood, np.random.default_rng(0)
    whole = np.floor(weights).astype(np.int64)
    # A weighted row is dealt out like the customers that it stands for.
    folds = random.multinomial(whole, np.full(FOLDS, 1 / FOLDS)).T.astype(np.float64)
    folds[random.integers(FOLDS, size=len(weights)), np.arange(len(weights))] += weights - whole
    scores = np.zeros(len(WEIGHTS))
    for held_out in folds:
        score, values = likelihood.weighted(held_out).evaluate, likelihood.starts[0]
        for position, weight in enumerate(WEIGHTS):
            space = Space([replace(each, penalty=weight * each.penalty) for each in likelihood.parameters])
            found = descend(Objective(likelihood, space, weights - held_out), space.point(values), method)
            # The next weight starts here, unless this is a boundary, where it would stay.
            values = likelihood.starts[0] if likelihood.boundary_notes(found.values) else found.values
            scores[position] += score(found.values)[0]
    return WEIGHTS[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))]
