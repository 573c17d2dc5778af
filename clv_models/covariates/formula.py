"""Formulas, through formulaic, with their levels and scaling kept as plain data."""

import ast
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clv_models.covariates import cost
from clv_models.errors import InputError

if TYPE_CHECKING:
    from formulaic.parser.types import Term

MOST_LEVELS = 200
MOST_COLUMNS = 1000

# Formulaic evaluates transforms as Python. Formulas come from settings and saved fits, so only these may run.
_FUNCTIONS = {
    *("C", "I", "center", "scale", "poly", "bs", "cr", "cc", "log", "log2", "log10", "exp", "abs", "contr.treatment"),
    *(f"np.{name}" for name in ("log", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum", "clip")),
}
_SYNTAX = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.List, ast.Load)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr, ast.USub, ast.cmpop)


@lru_cache(maxsize=64)
def terms_of(formula: str) -> dict["Term", frozenset[str]]:
    """Each term with its variables. There is no intercept, as the model's own parameters play that part."""
    from formulaic import Formula, SimpleFormula  # slow to import
    from formulaic.errors import FormulaicError

    cost.require_few_terms(formula)
    try:
        parsed = Formula(formula.strip().removeprefix("~"))
    except (FormulaicError, SyntaxError, RecursionError) as error:
        raise InputError(f"Can't read the formula {formula!r}: {str(error).splitlines()[0]}") from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f'The formula {formula!r} must be only a sum of terms, such as "Gender + log(Age)".')
    found = {term: frozenset().union(*(_variables(factor, formula) for factor in term.factors)) for term in parsed}
    return {term: variables for term, variables in found.items() if variables}


def variables_of(*formulas: str | None) -> set[str]:
    return {name for formula in filter(None, formulas) for used in terms_of(formula).values() for name in used}


def as_text(term: "Term") -> str:
    """The term as a formula spells it."""
    spellings = {"lookup": "`{}`", "python": "{{{}}}", "literal": "{}"}
    return ":".join(spellings[factor.eval_method.value].format(factor.expr) for factor in term.factors)


def _variables(factor: Any, formula: str) -> set[str]:
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    quoted = {f"_quoted{i}": name for i, name in enumerate(re.findall("`(.*?)`", factor.expr))}
    names = iter(quoted)
    found: set[str] = set()

    def visit(node: ast.AST) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            children = [*node.args, *node.keywords]
            cost.require_modest_options(node, formula)
        elif isinstance(node, ast.Name):
            found.add(quoted.get(node.id, node.id))
        elif not isinstance(node, (ast.Constant, *_SYNTAX, *_OPERATORS)):
            raise InputError(
                f"The formula {formula!r} may not contain {ast.unparse(node) or type(node).__name__!r}. It may use "
                f"arithmetic, comparisons and {', '.join(sorted(_FUNCTIONS))}."
            )
        if isinstance(node, ast.BinOp):
            cost.require_cheap(node, formula)
        for child in children:
            visit(child)

    visit(ast.parse(re.sub("`.*?`", lambda _: next(names), factor.expr), mode="eval"))
    if not found:
        raise InputError(f"In the formula {formula!r}, {factor.expr!r} uses no covariate.")
    return found


def learn_state(terms: Sequence["Term"], frame: pd.DataFrame) -> dict[str, Any]:
    """The levels and scaling that the frame gives the terms."""
    frame = frame.apply(lambda column: column.cat.remove_unused_categories() if _is_text(column) else column)
    for name, column in frame.items():
        if _is_text(column) and len(column.cat.categories) > MOST_LEVELS:
            raise InputError(
                f"{name!r} is text with {len(column.cat.categories):,} different values, and a category may have "
                f"{MOST_LEVELS}. If it is a number, convert it; otherwise group its values."
            )
    spec = _matrix(terms, frame, {}).model_spec
    levels = {name: list(state["categories"]) for name, (_, state) in spec.encoder_state.items() if state}
    return {"transforms": _plain(spec.transform_state), "levels": _plain(levels)}


def encode(terms: Sequence["Term"], state: Mapping[str, Any], frame: pd.DataFrame) -> dict["Term", pd.DataFrame]:
    """Each term's columns."""
    from formulaic.parser.types import Factor

    for name, column in frame.items():
        if name in state["levels"]:
            _require_known(str(name), column, state["levels"][name])
        elif _is_text(column) and any(str(name) == factor.expr for term in terms for factor in term.factors):
            raise InputError(f"{name!r} was a number when the model was fitted, but is text here.")
    categorical = {name: (Factor.Kind.CATEGORICAL, {"categories": levels}) for name, levels in state["levels"].items()}
    matrix = _matrix(terms, frame, {"transform_state": _restored(state["transforms"]), "encoder_state": categorical})
    table = pd.DataFrame(matrix.__wrapped__)
    for name, column in table.items():
        if (wrong := ~np.isfinite(column.to_numpy(np.float64))).any():
            raise InputError(f"{name} is not a finite number for {frame[wrong].iloc[0].to_dict()}.")
    return {term: table.iloc[:, matrix.model_spec.term_indices[term]] for term in terms}


def _is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _require_known(name: str, column: pd.Series, levels: list[Any]) -> None:
    if unseen := [value for value in column.unique().tolist() if value not in levels]:
        raise InputError(
            f"{name!r} has the unseen category {', '.join(map(repr, unseen[:5]))}. "
            f"The model was fitted with {', '.join(map(repr, levels[:20]))}."
        )


def _matrix(terms: Sequence["Term"], frame: pd.DataFrame, state: dict[str, Any]) -> Any:
    from formulaic import Formula, ModelSpec
    from formulaic.errors import DataMismatchWarning

    _require_few_columns(terms, frame, state)
    formula = Formula([*Formula("1"), *terms])
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", DataMismatchWarning)
            return ModelSpec(formula=formula, na_action="ignore", **state).get_model_matrix(frame, context={})
    except Exception as error:  # a transform can fail in any way
        cause = "an unseen category. " if "categories outside" in str(error) else ""
        raise InputError(f"Can't compute {' + '.join(map(str, terms))}: {cause}{error}") from error


def _require_few_columns(terms: Sequence["Term"], frame: pd.DataFrame, state: dict[str, Any]) -> None:
    def width(factor: Any) -> int:
        if factor.expr in state.get("encoder_state", {}):
            return len(state["encoder_state"][factor.expr][1]["categories"])
        names = [name for name in _variables(factor, factor.expr) if name in frame]
        texts = [name for name in names if _is_text(frame[name])]
        if factor.eval_method.value == "lookup":
            return frame[texts[0]].nunique() if texts else 1
        if factor.expr.startswith("C(") and not re.search("[<>=]=|[<>]", factor.expr):
            return len(frame[names].drop_duplicates())
        sizes = re.match(r"(?:poly|bs|cr|cc)\(.*?,\D*(\d+)", factor.expr)
        return int(sizes[1]) if sizes else 1

    if (columns := sum(math.prod(map(width, term.factors)) for term in terms)) > MOST_COLUMNS:
        raise InputError(
            f"The formula would have about {columns:,} effects, and the limit is {MOST_COLUMNS:,}. "
            "Group the values of its categories, or drop interactions."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if not (value is None or isinstance(value, str | int | float)):
        raise InputError(f"A covariate must hold numbers or text, not values like {value!r}.")
    return value


def _restored(value: Any) -> Any:
    """JSON turns `poly`'s whole-number keys into text."""
    if not isinstance(value, Mapping):
        return value
    return {int(key) if key.isdigit() else key: _restored(item) for key, item in value.items()}
