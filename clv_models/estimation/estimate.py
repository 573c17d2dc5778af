"""The numbers that estimation leaves behind."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from clv_models.arrays import Floats
from clv_models.estimation.optimum import Optimum


@dataclass(frozen=True)
class Estimate:
    """Plain values, so that it is immutable and can be written as JSON."""

    names: tuple[str, ...]
    values: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...] | None = None
    log_likelihood: float = math.nan
    customers: float = math.nan
    kkt1: bool | None = None
    kkt2: bool | None = None
    gradient: float = math.nan
    eigenvalue_ratio: float = math.nan
    evaluations: int = 0
    starts: int = 0
    on_boundary: bool = False
    notes: tuple[str, ...] = ()
    draws: tuple[tuple[tuple[float, ...], ...], ...] | None = None
    """From the posterior, by chain, draw and parameter, where the family is sampled."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Further diagnostics of a family's own way of estimating."""

    @classmethod
    def at(cls, optimum: Optimum, starts: int, values: Floats | None = None) -> "Estimate":
        objective = optimum.objective
        names = objective.space.names
        values = optimum.values if values is None else values
        covariance = None if optimum.hessian is None else optimum.covariance()
        notes = objective.likelihood.boundary_notes(values)
        if not notes and optimum.held.any():
            notes.append(
                f"The search stopped at the bound of {_listed(names, optimum.held)}, taken as given in standard errors."
            )
        on_boundary = bool(notes)
        if starts and not optimum.kkt1:
            notes.append("The search did not converge, so these estimates can't be trusted.")
        elif starts and covariance is not None and not optimum.kkt2 and not notes:
            notes.append(
                f"The data can't pin down {_listed(names, np.isnan(np.diag(covariance)))}: other values fit as well, "
                "and may differ in what they predict for the far future."
            )
        return cls(
            names=tuple(names),
            values=tuple(values.tolist()),
            covariance=None if covariance is None else tuple(map(tuple, covariance.tolist())),
            log_likelihood=float(optimum.log_likelihood),
            customers=float(objective.customers),
            kkt1=bool(optimum.kkt1),
            kkt2=optimum.kkt2,
            gradient=optimum.steepness,
            eigenvalue_ratio=optimum.eigenvalue_ratio,
            evaluations=objective.evaluations,
            starts=starts,
            on_boundary=on_boundary,
            notes=(*notes, *objective.likelihood.notes),
        )


def _listed(names: list[str], chosen: np.ndarray) -> str:
    return ", ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)
