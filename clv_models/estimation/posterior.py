"""Draws from the posterior of a few population parameters, with the customers' own rates integrated out.

Gibbs sampling crawls here, as the population and thousands of barely known rates hold each other in place. Without
those rates the posterior is small and smooth, so a proposal can be fitted to all of it, and draws are nearly
independent.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clv_models.arrays import Floats, Ints, dot
from clv_models.errors import InputError
from clv_models.estimation.condensing import matching_rows, spread_rows
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.proposal import Proposal
from clv_models.kernels.metropolis import walk
from clv_models.kernels.runtime import in_threads, without_blas_threads
from clv_models.notes import Note

MOST_R_HAT = 1.05
LEAST_ESS = 100
_STEPS_FOR_A_DRAW = 2
_WARMUP_ROUNDS = 3
_ATTEMPTS = 3
_MOST_ASCENTS = 12
_TRIALS = 4
# A condensed log-likelihood may be off by this standard deviation, which moves a posterior by as much of its own.
_CONDENSED_ERROR = 0.15
_CONDENSINGS = 4
_CONDENSED_ATTEMPTS = 6
_CHECKS = 12
# More would only make a saved fit larger.
_DIGITS = "{:.9g}"


@dataclass(frozen=True)
class Target:
    """A posterior in free, unit-less coordinates. A *point* is in those, and arrays of them have one in each row."""

    names: Sequence[str]
    start: Floats
    values: Callable[[Floats], Floats]
    """From points to parameter values."""
    log_prior: Callable[[Floats], Floats]
    """The density of points, up to a constant."""
    by_row: Callable[[Floats], Floats]
    """From one vector of values to the log-likelihood of each distinct customer."""
    weights: Floats
    of_rows: Callable[[Ints], Callable[[Floats], Floats]] | None = None
    """Makes a `by_row` for some of the rows, where the target may be condensed."""

    def only(self, rows: Ints, weights: Floats) -> "Target":
        assert self.of_rows is not None
        return replace(self, by_row=self.of_rows(rows), weights=weights, of_rows=None)

    def by_point(self, points: Floats) -> Floats:
        """The log-likelihoods by point and row."""
        values, found = self.values(points), np.empty((len(points), len(self.weights)))

        def evaluate(first: int, stop: int) -> None:
            for i in range(first, stop):
                found[i] = self.by_row(values[i])

        in_threads(evaluate, np.arange(len(points) + 1) * 4 * len(self.weights))
        return found

    def log_density(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values, densities = self.values(points), self.log_prior(points)
        possible = np.flatnonzero(np.isfinite(densities) & np.isfinite(values).all(axis=1))
        likelihoods = np.full(len(points), -np.inf)

        def evaluate(first: int, stop: int) -> None:
            for i in possible[first:stop]:
                likelihoods[i] = dot(self.weights, self.by_row(values[i]))

        in_threads(evaluate, np.arange(len(possible) + 1) * 4 * len(self.weights))
        return np.where(np.isfinite(densities + likelihoods), densities + likelihoods, -np.inf)


def sample(target: Target, chains: int, draws: int, warmup: int, seed: int) -> Estimate:
    """Chains that fail their checks become further warm-up, and are run again for twice as long."""
    random, size = np.random.default_rng(seed), len(target.start)
    with without_blas_threads():
        condensed = _condensed(target, chains * warmup, random)
        proposal, seen = condensed or _warmed_up(target, chains * warmup, random)
        for attempt in range(_CONDENSED_ATTEMPTS if condensed else _ATTEMPTS):
            stride = _STEPS_FOR_A_DRAW * 2**attempt
            steps = (draws + _burn_in(draws)) * stride
            points, ratios = seen.add(proposal, chains * steps, random)
            states = walk(ratios.reshape(chains, steps), -random.exponential(size=(chains, steps)))
            kept = states[:, -draws * stride :: stride] + steps * np.arange(chains)[:, None]
            values = _rounded(target.values(points[kept.ravel()])).reshape(chains, draws, size)
            figures = {"r_hat": float(r_hat(values).max()), "ess": float(ess(values).min())}
            if has_converged(**figures):
                break
            for _ in range(_WARMUP_ROUNDS):
                proposal = proposal.fitted(*seen.weighted())
            proposal = proposal.reaching(seen.points, seen.densities)
    # Medians of the coordinates, since those of an intercept and an effect needn't fit together.
    centre = target.values(np.median(points[kept.ravel()], axis=0)[None])[0]
    note = Note(
        "not_converged",
        f"The chains did not converge (R-hat {figures['r_hat']:.3f}, effective sample size {figures['ess']:.0f}), "
        "so these estimates can't be trusted. Try more warmup and draws.",
        **figures,
    )
    return Estimate(
        names=tuple(target.names),
        values=tuple(centre.tolist()),
        covariance=tuple(map(tuple, np.cov(values.reshape(-1, size).T).tolist())),
        log_likelihood=dot(target.weights, target.by_row(centre)),
        customers=float(target.weights.sum()),
        evaluations=len(seen.points),
        notes=() if has_converged(**figures) else (note,),
        draws=tuple(tuple(map(tuple, chain)) for chain in values.tolist()),
        figures=figures | {"acceptance": float((np.diff(states) != 0).mean())},
    )


def _warmed_up(
    target: Target, steps: int, random: np.random.Generator, proposal: Proposal | None = None
) -> tuple[Proposal, "_ImportanceSample"]:
    proposal, seen = proposal or Proposal.around(*_laplace(target)), _ImportanceSample(target)
    for _ in range(_WARMUP_ROUNDS):
        seen.add(proposal, -(-steps // _WARMUP_ROUNDS), random)
        proposal = proposal.fitted(*seen.weighted())
    return proposal, seen


def _condensed(target: Target, steps: int, random: np.random.Generator) -> tuple[Proposal, "_ImportanceSample"] | None:
    """The warm-up on a few rows that stand for all. None where that saves little, or fails its check against all."""
    size = len(target.start)
    count = size * (size + 3) // 2 + 3 * size  # the terms of a quadratic, and some for skewness
    if target.of_rows is None or len(target.weights) < 3 * count:
        return None
    small = target.only(*spread_rows(target.weights, 3 * count))
    centre, covariance = _laplace(small)
    # The sample's mode is off by several of the posterior's standard deviations.
    points = Proposal.around(centre, 4 * covariance).draw(count + _CHECKS, random)
    known, proposal = _finite(target, points), None
    for _ in range(_CONDENSINGS):
        if len(known) <= count // 2:
            return None
        rows, weights = matching_rows(known, target.weights, count)
        proposal, seen = _warmed_up(replace(target.only(rows, weights), start=centre), steps, random, proposal)
        points, log_weights = seen.weighted()
        likeliest = points[np.argsort(-log_weights - random.gumbel(size=len(points)))[:_CHECKS]]
        fresh = _finite(target, likeliest)
        if len(fresh) > 1 and np.std(fresh @ target.weights - fresh[:, rows] @ weights) < _CONDENSED_ERROR:
            return proposal, seen
        known, count = np.vstack([known, fresh, _finite(target, proposal.draw(_CHECKS, random))]), count + size
    return None


def _finite(target: Target, points: Floats) -> Floats:
    """The log-likelihoods by point and row, at those points that are possible."""
    with np.errstate(all="ignore"):
        points = points[np.isfinite(target.log_prior(points)) & np.isfinite(target.values(points)).all(axis=1)]
    found = target.by_point(points)
    return found[np.isfinite(found).all(axis=1)]


def trapezoid_rule(customers: float) -> tuple[float, float]:
    """The step in standard deviations, and the depth in logs, of a rule over a customer's rates.

    Its errors add up over customers, so the more there are, the finer it is.
    """
    depth = max(math.log(customers) + 1.5, 8.0)
    return math.pi * math.sqrt(2 / (depth + 2)), depth


def has_converged(r_hat: float, ess: float) -> bool:
    return r_hat <= MOST_R_HAT and ess >= LEAST_ESS


def r_hat(draws: Floats) -> Floats:
    """Rank-normalised and split, for draws by chain, draw and parameter."""
    from arviz_stats.base import array_stats  # slow to import

    with np.errstate(all="ignore"):  # a chain that never moved
        return np.nan_to_num(array_stats.rhat(draws, chain_axis=0, draw_axis=1), nan=np.inf, posinf=np.inf)


def ess(draws: Floats) -> Floats:
    """The bulk effective sample size."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return np.nan_to_num(array_stats.ess(draws, chain_axis=0, draw_axis=1))


def representatives(draws: Floats, count: int) -> Ints:
    """The positions of a few draws with nearly the means and covariances of all, and so far less noise than any few."""
    centred = draws - draws.mean(axis=0)
    white = np.linalg.svd(centred / (centred.std(axis=0) + 1e-300), full_matrices=False)[0] * np.sqrt(len(draws))
    first, second = np.triu_indices(white.shape[1])
    features = np.column_stack([white, white[:, first] * white[:, second] / np.sqrt(2 + white.shape[1])])
    features -= features.mean(axis=0)
    lengths, trials = (features**2).sum(axis=1), []
    for trial in range(_TRIALS):
        chosen = (np.arange(count) * _TRIALS + trial) * len(draws) // (count * _TRIALS)
        for place in np.tile(np.arange(count), 3):  # each in turn is swapped for the draw that best offsets the others
            others = features[chosen].sum(axis=0) - features[chosen[place]]
            chosen[place] = (lengths + 2 * np.einsum("ij,j->i", features, others)).argmin()
        trials.append(chosen)
    return min(trials, key=lambda chosen: np.linalg.norm(features[chosen].sum(axis=0)))


class _ImportanceSample:
    """Every point that was proposed, as one importance sample."""

    def __init__(self, target: Target) -> None:
        self._target, self.points, self.densities = target, np.empty((0, len(target.start))), np.empty(0)
        self._sources: list[tuple[int, Proposal]] = []

    def add(self, proposal: Proposal, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """New points, and the log of the posterior's density over the proposal's at each."""
        points = proposal.draw(count, random)
        densities = self._target.log_density(points)
        self.points, self.densities = np.vstack([self.points, points]), np.append(self.densities, densities)
        self._sources.append((count, proposal))
        return points, densities - proposal.log_density(points)

    def weighted(self) -> tuple[Floats, Floats]:
        sources = [np.log(count) + proposal.log_density(self.points) for count, proposal in self._sources]
        return self.points, self.densities - np.logaddexp.reduce(sources, axis=0)


def _burn_in(draws: int) -> int:
    """A chain starts at a proposal, and has forgotten it after a few acceptances."""
    return 5 + draws // 50


def _rounded(values: Floats) -> Floats:
    return np.array([float(_DIGITS.format(each)) for each in values.ravel().tolist()])


def _laplace(target: Target) -> tuple[Floats, Floats]:
    """The mode, roughly, and the inverse of the curvature there."""
    point, size = target.start, len(target.start)
    if not np.isfinite(target.log_density(point[None])[0]):
        raise InputError("The likelihood of these data can't be computed. Check them for impossible histories.")
    for _ in range(_MOST_ASCENTS):  # the scales at the start may be far from those at the mode
        root = _scales(target, point)
        point, gain = _ascend(target, point, root)
        if gain < 2:
            break
    # Steps of half a standard deviation: the bulk's curvature matters, and the quadrature's roughness must not.
    first, second = np.triu_indices(size, 1)
    steps = 0.5 * np.vstack([root.T, root.T[first] + root.T[second]])
    log_densities = target.log_density(point + np.vstack([np.zeros(size), steps, -steps]))
    curvatures = np.minimum(4 * (2 * log_densities[0] - log_densities[1:].reshape(2, -1).sum(axis=0)), 1e4)
    hessian = np.diag(curvatures[:size])
    hessian[first, second] = hessian[second, first] = (curvatures[size:] - curvatures[first] - curvatures[second]) / 2
    eigenvalues, axes = np.linalg.eigh(hessian)
    root = root @ axes / np.sqrt(np.maximum(np.abs(eigenvalues), 0.1))
    return point, root @ root.T


def _scales(target: Target, point: Floats) -> Floats:
    """A root of the covariance that the customers' scores suggest, under a unit normal prior."""
    step = 1e-3
    here, *moved = map(target.by_row, target.values(point + step * np.eye(len(point) + 1, len(point), -1)))
    scores = np.nan_to_num((np.array(moved) - here) / step, posinf=0.0, neginf=0.0)
    scores -= np.average(scores, axis=1, weights=target.weights)[:, None]
    root = np.linalg.inv(np.linalg.cholesky((scores * target.weights) @ scores.T + np.eye(len(point)))).T
    # Equal customers have equal scores, which then say nothing of the curvature.
    log_densities = target.log_density(point + 0.1 * np.vstack([np.zeros(len(point)), root.T, -root.T]))
    curvatures = 100 * (2 * log_densities[0] - log_densities[1:].reshape(2, -1).sum(axis=0))
    return root / np.sqrt(np.clip(np.nan_to_num(curvatures, posinf=1.0), 1.0, None))


def _ascend(target: Target, point: Floats, root: Floats) -> tuple[Floats, float]:
    """A few steps of BFGS, and their gain. SciPy's line searches stall where the prior rules a point out."""
    size, difference = len(point), 0.05
    start = log_density = target.log_density(point[None])[0]
    inverse, step, before = np.eye(size), np.zeros(size), np.zeros(size)
    for _ in range(2 * size):
        # In these coordinates the curvature is about 1, which a forward difference is corrected for.
        gradient = np.clip(
            (target.log_density(point + difference * root.T) - log_density) / difference + difference / 2, -1e6, 1e6
        )
        if (curvature := step @ (before - gradient)) > 0:
            turn = np.eye(size) - np.outer(step, before - gradient) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        step, before = inverse @ gradient, gradient
        if step @ gradient < 0.1:
            break
        step /= max(np.abs(root @ step).max(), 1.0)
        for _ in range(8):
            if (reached := target.log_density((point + root @ step)[None])[0]) > log_density:
                break
            step /= 3
        else:
            break
        point, log_density = point + root @ step, reached
    return point, log_density - start
