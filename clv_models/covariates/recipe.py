"""A model's formulas, and what is learned from the training data so that any base is encoded the same way."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clv_models.covariates.cells import Cells, require_variables
from clv_models.covariates.endogeneity import Endogenous, learn_first_stage, with_control
from clv_models.covariates.formula import encode, learn_state, terms_of, variables_of
from clv_models.covariates.identification import describe_columns, require_independence, require_variation
from clv_models.covariates.season import SEASON, Season
from clv_models.customers.base import CustomerBase
from clv_models.customers.covariates import Covariates
from clv_models.errors import InputError
from clv_models.notes import Note

if TYPE_CHECKING:
    from formulaic.parser.types import Term

PURCHASE, ATTRITION, SPEND = "purchase", "attrition", "spend"
PROCESSES = (PURCHASE, ATTRITION)
STATIC, VARYING = "static", "varying"
_FEW_ROWS = 100


@dataclass(frozen=True)
class _Matrix:
    """One that is yet to be made. Its `key` is all that it depends on."""

    key: str
    make: Callable[[], np.ndarray] = field(compare=False)


@lru_cache(maxsize=64)
def _kept(matrix: _Matrix) -> np.ndarray:
    """Every family, cohort and date has the same few categories, and formulaic takes milliseconds for even one row."""
    return matrix.make()


@dataclass(frozen=True, eq=False)
class Recipe:
    """A term is *varying* if any of its variables changes over time, and *static* otherwise."""

    formulas: Mapping[str, str]
    """By process, as the user wrote them."""
    season: Season | None = None
    endogenous: tuple[Endogenous, ...] = ()
    learned: Mapping[str, Any] = field(default_factory=dict)
    """Plain data: the `varying` variables, the `first_stages`, and by process and kind a `state` and `columns`."""

    @cached_property
    def key(self) -> str:
        return json.dumps(
            [self.formulas, self.season and self.season.coefficients, repr(self.endogenous), self.learned]
        )

    @cached_property
    def _with_season(self) -> dict[str, str]:
        formulas = {process: formula.strip().removeprefix("~") for process, formula in self.formulas.items()}
        return formulas | ({PURCHASE: f"{formulas.get(PURCHASE, '1')} + {SEASON}"} if self.season else {})

    @cached_property
    def full_formulas(self) -> dict[str, str]:
        """The formulas by process, with the season and the corrections added."""
        formulas = self._with_season
        for each in self.endogenous:
            if not any(each.variable in variables_of(formula) for formula in formulas.values()):
                raise InputError(
                    f"The endogenous covariate {each.variable!r} is in no formula.",
                    code="bad_correction",
                    covariate=each.variable,
                )
            formulas = {process: each._corrected(formula) for process, formula in formulas.items()}
        return {process: formula for process, formula in formulas.items() if terms_of(formula)}

    def columns(self, process: str, kind: str) -> Mapping[str, Mapping[str, Any]]:
        """Each design column's `term`, and its `mean` and `spread` in training."""
        return self.learned.get(process, {}).get(kind, {}).get("columns", {})

    @property
    def notes(self) -> list[Note]:
        """What the first stages have to say about the corrections."""
        return [Note.from_dict(note) for stage in self.learned.get("first_stages", []) for note in stage["notes"]]

    def variables(self, kind: str) -> list[str]:
        """The variables that the terms of this kind use."""
        terms = (self._terms(process, kind) for process in self.full_formulas)
        return sorted(set().union(*(used for each in terms for used in each.values())))

    def covariates(self, base: CustomerBase, until: float) -> Covariates:
        """The base's covariates up to the tick `until`, with the season and the controls."""
        covariates = self._given(base, base._covariates, until)
        factual = covariates if base._covariates.factual is None else self._given(base, base._covariates.factual, until)
        for each, stage in zip(self.endogenous, self.learned.get("first_stages", []), strict=False):
            covariates = with_control(covariates, factual, each, stage, base)
        return covariates

    def extension(self, base: CustomerBase, until: float) -> float | None:
        """`until`, if it is past the end of a table. Up to there, the covariates are the same for any horizon."""
        tables = (*base._covariates.schedules, *(base._covariates.factual or base._covariates).schedules)
        ends = [each.end for each in tables] + ([self.season._end(base)] if self.season else [])
        return until if self.full_formulas and until > min(ends, default=np.inf) else None

    def learn(self, base: CustomerBase) -> "Recipe":
        """This recipe with the levels, scaling and first stages that the training base gives it."""
        if not self.full_formulas:
            return self
        # Families share their formulas. A reweighted copy shares the base's memory, but must learn for itself.
        fresh = replace(self, learned={})
        recipe, weights = base._remember(("learned", fresh.key), lambda: (fresh._learn(base), base.weights))
        return recipe if weights is base.weights else fresh._learn(base)

    def _learn(self, base: CustomerBase) -> "Recipe":
        recipe = self.with_first_stages(base)
        covariates = recipe.covariates(base, base._end_tick)
        used = variables_of(*self.full_formulas.values())
        recipe = replace(recipe, learned={**recipe.learned, VARYING: sorted(used & set(covariates.varying))})
        samples, example_customer = recipe._training_samples(base, covariates)
        learned = dict(recipe.learned)
        for process in self.full_formulas:
            learned[process], tables = {}, {}
            for kind, (frame, weights) in samples.items():
                if recipe._terms(process, kind):
                    known = learned[process].get(STATIC, {}).get("state", {})
                    learned[process][kind], tables[kind] = recipe._learn_part(process, kind, frame, weights, known)
            if example_customer is not None and len(tables) == 2:  # a panel can repeat a static column
                both = [tables[STATIC].take(example_customer), tables[VARYING]]
                require_independence(
                    pd.concat([each.reset_index(drop=True) for each in both], axis=1), samples[VARYING][1]
                )
        return replace(recipe, learned=learned)

    def _training_samples(
        self, base: CustomerBase, covariates: Covariates
    ) -> tuple[dict[str, tuple[pd.DataFrame, np.ndarray]], np.ndarray | None]:
        """By kind, the variables' values in training with their weights.

        Where each customer has a path of their own, it also gives the customer of each varying row.
        """
        samples = {STATIC: (covariates.static[self.variables(STATIC)], base.weights)}
        if not self.learned[VARYING]:
            return samples, None
        cells = Cells.of(base, covariates, self.variables(VARYING))
        exposure = cells.exposure(base)
        samples[VARYING] = cells.frame[exposure > 0], exposure[exposure > 0]
        if len(cells.pieces.example_customer) != len(base):
            return samples, None
        return samples, cells.pieces.example_customer[cells.pieces.path[exposure > 0]]

    def with_first_stages(self, base: CustomerBase) -> "Recipe":
        """With the first stages fitted to this base's weights, and all else as it is."""
        covariates, names = (
            self._given(base, base._covariates, base._end_tick),
            {each.variable for each in self.endogenous},
        )
        stages = [
            learn_first_stage(each, self._with_season.values(), names, base, covariates) for each in self.endogenous
        ]
        return replace(self, learned={**self.learned, "first_stages": stages})

    def matrix(self, process: str, kind: str, frame: pd.DataFrame) -> np.ndarray:
        """The design columns of one process and kind, for the rows of the frame."""
        if not self.columns(process, kind):
            return np.empty((len(frame), 0))
        state = self.learned[process][kind]["state"]

        def make() -> np.ndarray:
            by_term = self._encode(process, kind, state, frame)
            # pandas gives read-only arrays, for which the kernels would be compiled again.
            return np.require(np.asarray(pd.concat(by_term.values(), axis=1)), np.float64, ["C", "W"])

        if len(frame) > _FEW_ROWS:
            return make()
        values = [(name, column.dtype.name, column.tolist()) for name, column in frame.items()]
        key = repr((self.full_formulas[process], kind, self.learned.get(VARYING), state, values))
        return _kept(_Matrix(key, make)).copy()

    def _given(self, base: CustomerBase, covariates: Covariates, until: float) -> Covariates:
        variables = variables_of(*self.formulas.values()).union(*(each.instruments for each in self.endogenous))
        require_variables(covariates, variables)
        covariates = covariates.reaching(variables, base._end_tick, until, base._clock)
        if self.season is None:
            return covariates
        return replace(covariates, schedules=(*covariates.schedules, self.season._schedule(base, until)))

    def _terms(self, process: str, kind: str) -> dict["Term", frozenset[str]]:
        varying = set(self.learned.get(VARYING, ()))
        terms = terms_of(self.full_formulas[process])
        return {term: used for term, used in terms.items() if bool(used & varying) == (kind == VARYING)}

    def _context(self, process: str, kind: str) -> tuple[list["Term"], list[str]]:
        """The terms to encode together, and their variables. An interaction's columns depend on its main effects."""
        variables = set().union(*self._terms(process, kind).values())
        terms = terms_of(self.full_formulas[process])
        return [term for term, used in terms.items() if used <= variables], sorted(variables)

    def _encode(
        self, process: str, kind: str, state: Mapping[str, Any], frame: pd.DataFrame
    ) -> dict["Term", pd.DataFrame]:
        terms, variables = self._context(process, kind)
        by_term = encode(terms, state, frame[variables])
        return {term: by_term[term] for term in self._terms(process, kind)}

    def _learn_part(
        self, process: str, kind: str, frame: pd.DataFrame, weights: np.ndarray, known: Mapping[str, Any]
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """The `known` state wins, so that scale(Age) means the same in an interaction as in its own term."""
        terms, variables = self._context(process, kind)
        require_variation(frame[variables], weights)
        state = {part: own | known.get(part, {}) for part, own in learn_state(terms, frame[variables]).items()}
        by_term = self._encode(process, kind, state, frame)
        table = pd.concat(by_term.values(), axis=1)
        require_independence(table, weights)
        described = describe_columns(table, weights)
        columns = {
            self._shown(name): described[name] | {"term": self._shown(str(term))}
            for term, each in by_term.items()
            for name in each
        }
        return {"state": state, "columns": columns}, table

    def _shown(self, name: str) -> str:
        """An instrumented covariate keeps its own name, and a control is named after its covariate."""
        for each in self.endogenous:
            if each._control in name:
                return each.variable if each.method == "iv" else f"{each.variable}_control"
        return name
