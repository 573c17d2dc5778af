"""A distribution that is fitted to a posterior, for a sampler to propose from."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from clv_models.arrays import Floats

# A share of the proposals comes from a copy that is so much wider, and reaches what the fit has missed.
_WIDE_SHARE, _WIDER = 0.08, 1.8
_MOST_PARTS = 4
_ROUNDS = 8
_FURTHER_PARTS, _FURTHER_SHARE = 3, 0.07


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of multivariate t distributions, whose tails are heavier than those of a posterior."""

    shares: Floats
    centres: Floats
    roots: Floats
    """Each part's scale matrix, as its lower Cholesky factor."""

    @classmethod
    def around(cls, centre: Floats, covariance: Floats) -> "Proposal":
        return cls(np.ones(1), centre[None], np.linalg.cholesky(covariance[None]).astype(np.float64))

    @property
    def _freedom(self) -> float:
        """It grows with the dimension, or most proposals would be much too near or too far."""
        return 4.0 + self.centres.shape[1]

    def _defended(self) -> "Proposal":
        centre = self.shares @ self.centres
        offsets = self.centres - centre
        covariance = np.einsum("p,pij,pkj->ik", self.shares, self.roots, self.roots)
        root = np.linalg.cholesky(covariance + (self.shares * offsets.T) @ offsets)
        return Proposal(
            np.append((1 - _WIDE_SHARE) * self.shares, _WIDE_SHARE),
            np.vstack([self.centres, centre]),
            np.concatenate([self.roots, _WIDER * root[None]]),
        )

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        whole = self._defended()
        part = random.choice(len(whole.shares), count, p=whole.shares)
        steps = random.normal(size=(count, self.centres.shape[1]))
        steps /= np.sqrt(random.chisquare(self._freedom, (count, 1)) / self._freedom)
        return whole.centres[part] + np.einsum("nij,nj->ni", whole.roots[part], steps)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that depends on the dimension alone."""
        return np.logaddexp.reduce(self._defended()._by_part(points), axis=0)

    def _by_part(self, points: Floats) -> Floats:
        white = np.linalg.inv(self.roots) @ (points[None] - self.centres[:, None]).transpose(0, 2, 1)
        log_sizes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        power = (self._freedom + points.shape[1]) / 2
        return (np.log(self.shares) - log_sizes)[:, None] - power * np.log1p((white**2).sum(axis=1) / self._freedom)

    def fitted(self, points: Floats, log_weights: Floats) -> "Proposal":
        """Moved towards an importance sample by EM, the further the more that sample is worth."""
        weights = special.softmax(log_weights)
        weights = np.minimum(weights, 1 / np.sqrt(len(weights)))  # one lucky point must not take over
        weights *= weights.sum() / (weights @ weights)
        size = points.shape[1]
        inertia = size * (size + 3) / 4
        start = self
        if len(self.shares) < min(_MOST_PARTS, weights.sum() // (4 * inertia)):
            start = self._split(points, weights)
        found = start
        for _ in range(_ROUNDS):
            owned = special.softmax(found._by_part(points), axis=0) * weights
            totals = owned.sum(axis=1) + inertia
            centres = (owned @ points + inertia * start.centres) / totals[:, None]
            offsets, moved = points[None] - centres[:, None], centres - start.centres
            scatter = (owned[:, :, None] * offsets).transpose(0, 2, 1) @ offsets
            scatter += inertia * (start.roots @ start.roots.transpose(0, 2, 1) + moved[:, :, None] * moved[:, None])
            found = Proposal(totals / totals.sum(), centres, np.linalg.cholesky(scatter / totals[:, None, None]))
        return found

    def reaching(self, points: Floats, log_densities: Floats) -> "Proposal":
        """With a further part at each of the few points that it proposes most rarely for their `log_densities`.

        A chain sticks at such a point, which lies in an arm of the posterior that the other parts have missed.
        """
        found = self
        for _ in range(_FURTHER_PARTS):
            point = points[np.argmax(log_densities - found.log_density(points))]
            root = found.roots[found._by_part(point[None]).argmax()]
            shares = np.append((1 - _FURTHER_SHARE) * found.shares, _FURTHER_SHARE)
            found = Proposal(shares, np.vstack([found.centres, point]), np.concatenate([found.roots, root[None]]))
        return found

    def _split(self, points: Floats, weights: Floats) -> "Proposal":
        """With the largest part cut in two, along the direction in which the sample is most skewed."""
        part = int(self.shares.argmax())
        owned = special.softmax(self._by_part(points), axis=0)[part] * weights
        centre, root = self.centres[part], self.roots[part]
        white = np.linalg.solve(root, (points - centre).T)
        skew = white @ (owned * ((white**2).sum(axis=0) - len(centre) - 2))
        step = 0.5 * root @ skew / (np.linalg.norm(skew) + 1e-300)
        half, others = np.linalg.cholesky(root @ root.T - np.outer(step, step)), np.arange(len(self.shares)) != part
        return Proposal(
            np.append(self.shares[others], [self.shares[part] / 2] * 2),
            np.vstack([self.centres[others], centre - step, centre + step]),
            np.concatenate([self.roots[others], [half, half]]),
        )
