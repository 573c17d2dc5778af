"""The search for a mixture's highest maximum, one segment after another, and the choice of how many by BIC."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import optimize

from clv_models.arrays import Floats
from clv_models.counts.layout import Parts
from clv_models.counts.rows import Rows
from clv_models.estimation import optimiser
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Objective
from clv_models.estimation.optimiser import Search
from clv_models.estimation.optimum import Optimum
from clv_models.estimation.parameters import Space
from clv_models.kernels.runtime import without_blas_threads

if TYPE_CHECKING:
    from clv_models.counts.mixture import MixtureModel

ModelT = TypeVar("ModelT", bound="MixtureModel[Any, Any]")

_RANDOM_STARTS = 8
_FINALISTS = 2
_SCOUTING = {"maxiter": 60, "ftol": 1e-9, "gtol": 1e-6, "maxcor": 20}
# BIC can rise and then fall again, so the search goes this far past the best.
_PATIENCE = 2


def best(
    model: ModelT,
    rows: Rows,
    weights: Floats,
    most: int,
    start: Mapping[str, float] | None,
    search: Search,
    hessian: bool,
) -> tuple[ModelT, Estimate]:
    """The fit with `most` segments, or where the model leaves that open, with the number up to it that BIC prefers."""
    found: dict[int, tuple[ModelT, Optimum, int]] = {}
    bics: dict[int, float] = {}
    for segments in range(1, most + 1):
        current = model._with(segments)
        likelihood = current._likelihood_of(rows, weights)
        space = Space(likelihood.parameters, search.bounds if segments == most else None)
        objective, starts = Objective(likelihood, space, weights), list(likelihood.starts)
        if start is not None and segments == most:
            starts.insert(0, space.read(start, "start", defaults=starts[0]))
        if segments > 1:
            smaller, optimum, _ = found[segments - 1]
            parts = smaller._layout.split(optimum.values)
            starts += [current._layout.joined(each) for each in _grown(current, parts, rows, weights)]
        optimum = _highest(objective, starts, search.method)
        found[segments] = current, optimum, len(starts)
        bics[segments] = len(space.names) * math.log(objective.customers) - 2 * optimum.log_likelihood
        chosen = model.segments or min(bics, key=bics.__getitem__)
        if segments >= chosen + _PATIENCE:
            break

    current, optimum, tried = found[chosen]
    objective, ordered = optimum.objective, current._order(optimum.values)
    if search.bounds:  # bounds belong to a segment's number, so they may forbid the order
        point = objective.space.point(ordered)
        ordered = ordered if np.allclose(objective.space.clip(point), point) else optimum.values
    estimate = Estimate.at(optimiser.maximise(objective, [ordered], search.method, hessian)[0], tried)
    if model.segments is not None:
        return current, estimate
    note = f"BIC prefers {chosen} of the 1 to {len(bics)} segments tried. Standard errors take that number as given."
    figures = {f"bic_{segments}": bic for segments, bic in bics.items()}
    return current, replace(estimate, figures=figures, notes=(*estimate.notes, note))


def plain_starts(model: "MixtureModel[Any, Any]", rate: float, zeros: float) -> list[Floats]:
    """Segments spread evenly around the data's rate, with no effects. `zeros` is the share of people at 0."""
    layout = model._layout
    steps = np.linspace(-1, 1, layout.segments) if layout.segments > 1 else np.zeros(1)
    effects, starts = np.zeros(layout.effects.shape), []
    for guess in model._guesses(rate):
        for never in (0.5, 0.9) if model.zero_inflated else (0.0,):
            zero_share = never * max(zeros, 0.01)
            own = np.array([model._moved(np.array(guess), step - math.log1p(-zero_share)) for step in steps])
            shares = [(1 - zero_share) / layout.segments] * layout.segments + [zero_share] * model.zero_inflated
            starts.append(layout.joined(Parts(own, effects, np.array(shares))))
    return starts


def _grown(model: "MixtureModel[Any, Any]", parts: Parts, rows: Rows, weights: Floats) -> Iterator[Parts]:
    """Starts with one segment more than `parts`: each one split, a small one at either extreme, and random ones."""
    layout, random, size = model._layout, np.random.default_rng(0), len(parts.own)
    shares, zero = np.split(np.maximum(parts.shares, 0.01), [size])
    largest, people = int(np.argmax(shares)), rows.unit_weights(weights)
    # Where each unit lies, on the scale of the index, from the largest segment.
    expected = rows.size * model._rate(model._level(parts.own[largest]) + rows.z @ parts.effects[largest])
    sizes = rows.by_unit(rows.size)
    gaps = (model._link(rows.by_unit(rows.x), sizes) - model._link(rows.by_unit(expected), sizes))[people > 0]
    people = people[people > 0]

    def placed(sources: list[int], steps: Any, new_shares: Any, jitter: Any) -> Parts:
        change = np.reshape(jitter, (-1, 1)) * random.normal(size=layout.effects.shape) * layout.varies / layout.spreads
        moves = zip(sources, steps - change @ layout.means, strict=True)
        own = np.array([model._moved(parts.own[k], step) for k, step in moves])
        return Parts(own, parts.effects[sources] + change, np.concatenate([new_shares, zero]))

    kept, last = list(range(size)), np.eye(size + 1)[-1]
    for k in kept:
        pair = np.eye(size + 1)[k] + last
        yield placed([*kept, k], last - pair / 2, np.append(shares, shares[k]) / (1 + pair), pair / 2)
    for extreme in (gaps.min() - 1, gaps.max()):
        yield placed([*kept, largest], last * extreme, np.append(shares, 0.02), 0.0)
    for draw in range(_RANDOM_STARTS):
        # Drawing units without their weights finds small segments in the tails.
        steps = random.choice(gaps, size + 1, p=people / people.sum() if draw % 2 else None)
        even = np.full(size + 1, shares.sum() / (size + 1))
        yield placed([largest] * (size + 1), steps + random.normal(0, 0.3, size + 1), even, 1.0)


def _highest(objective: Objective, starts: list[Floats], method: str) -> Optimum:
    """A short search from every start, and a full one from the most promising."""
    space = objective.space
    points = [space.clip(space.point(start)) for start in starts]
    with without_blas_threads():
        if len(points) > 1:
            box = optimize.Bounds(space.lower, space.upper)
            scouts = [
                optimize.minimize(objective, point, jac=True, method="L-BFGS-B", bounds=box, options=_SCOUTING)
                for point in points
            ]
            points = [each.x for each in sorted(scouts, key=lambda each: each.fun)[:_FINALISTS]]
        winner, *others = (optimiser.descend(objective, point, method) for point in points)
    for other in others:
        winner = other if optimiser.is_better(other, winner) else winner
    return winner
