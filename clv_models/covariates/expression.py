"""The arithmetic in a formula, such as `log(income + 1)`: read into a tree, checked, and computed from that tree.

Formulas come from settings and saved fits, so no part of one is ever given to Python's `eval`. `Expression.compute`
walks the checked tree, and can only look up columns and apply the functions and operators that are listed here.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clv_models.covariates import cost
from clv_models.errors import InputError


@dataclass(frozen=True)
class _Function:
    """What a call may be given. Left out are NumPy's `out`, which overwrites a column, and formulaic's `_state`."""

    most_arguments: int
    keywords: tuple[str, ...] = ()
    learns: bool = False
    """Whether it takes figures from the training data, such as a mean, which the fit keeps."""


_SPLINE = ("df", "knots", "lower_bound", "upper_bound", "extrapolation")
FUNCTIONS = {
    "C": _Function(2, ("data", "contrasts", "levels", "spans_intercept")),
    "contr.treatment": _Function(1, ("base",)),
    "I": _Function(1, ("data",)),
    "center": _Function(1, ("data",), learns=True),
    "scale": _Function(4, ("data", "center", "scale", "ddof"), learns=True),
    "poly": _Function(3, ("data", "degree", "raw"), learns=True),
    "bs": _Function(8, ("data", *_SPLINE, "degree", "include_intercept"), learns=True),
    "cr": _Function(6, ("data", *_SPLINE, "constraints", "cyclic"), learns=True),
    "cc": _Function(6, ("data", *_SPLINE, "constraints", "cyclic"), learns=True),
    **{name: _Function(1) for name in ("log", "log2", "log10", "exp", "abs")},
    **{f"np.{name}": _Function(1) for name in ("log", "log1p", "exp", "sqrt", "abs", "sin", "cos")},
    "np.minimum": _Function(2),
    "np.maximum": _Function(2),
    "np.clip": _Function(3, ("a", "a_min", "a_max", "min", "max")),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# Texts are matched too, so that a backtick in one is not taken for the start of a name.
_TEXT_OR_QUOTED_NAME = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?P<name>[^`]*)`""")


@dataclass(frozen=True, eq=False)
class Expression:
    """Make one with `read`, which checks it."""

    _tree: ast.expr
    _quoted: Mapping[str, str]
    """The names that were in backticks, by the identifier that stands for each in the tree."""
    variables: frozenset[str]

    @classmethod
    def read(cls, text: str) -> "Expression":
        """Raises `SyntaxError` if the text is no expression, and `InputError` if it is one that isn't allowed."""
        prefix = "_quoted"
        while prefix in text:
            prefix += "_"
        quoted: dict[str, str] = {}

        def as_identifier(match: re.Match[str]) -> str:
            if match["name"] is None:
                return match[0]
            identifier = f"{prefix}{len(quoted)}_"
            quoted[identifier] = match["name"]
            return f" {identifier} "

        tree = ast.parse(_TEXT_OR_QUOTED_NAME.sub(as_identifier, text).strip(), mode="eval").body
        try:
            names = _checked_names(tree)
        except cost.NotAllowedError as error:
            part = _spelled(error.node, quoted, _in_backticks)
            raise InputError(f"A formula may not contain {part!r}. {error.advice}", code="bad_formula") from None
        return cls(tree, quoted, frozenset(quoted.get(name, name) for name in names))

    def compute(self, frame: pd.DataFrame, saved: Mapping[str, Any], learned: dict[str, Any]) -> Any:
        """Its values. A call such as `scale(age)` uses its `saved` state, or else learns one into `learned`."""

        def state_of(call: ast.Call) -> dict[str, Any]:
            key = _spelled(call, self._quoted, _in_backticks)
            for spelling in (key, _spelled(call, self._quoted, _with_underscores)):
                if spelling in saved:
                    return dict(saved[spelling])
            return learned.setdefault(key, {})

        def value_of(node: ast.expr) -> Any:
            match node:
                case ast.Constant():
                    return node.value
                case ast.Name():
                    return frame[self._quoted.get(node.id, node.id)]
                case ast.List():
                    return [value_of(each) for each in node.elts]
                case ast.UnaryOp():
                    return _OPERATORS[type(node.op)](value_of(node.operand))
                case ast.Compare():
                    return _OPERATORS[type(node.ops[0])](value_of(node.left), value_of(node.comparators[0]))
                case ast.BinOp():
                    left, right = value_of(node.left), value_of(node.right)
                    cost.require_cheap_operands(node.op, left, right)
                    return _OPERATORS[type(node.op)](left, right)
                case ast.Call():
                    name = ast.unparse(node.func)
                    options = {str(each.arg): value_of(each.value) for each in node.keywords}
                    if FUNCTIONS[name].learns:
                        options["_state"] = state_of(node)
                    return _implementation(name)(*map(value_of, node.args), **options)
            raise AssertionError(f"The check let {type(node).__name__} through.")

        return value_of(self._tree)


def _checked_names(node: ast.expr) -> set[str]:
    """The names of the columns that the tree uses. Whatever `compute` has no case for is refused."""
    match node:
        case ast.Constant(value=None | int() | float() | str()):
            return set()
        case ast.Name():
            return {node.id}
        case ast.List():
            parts = node.elts
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            parts = [node.operand]
        case ast.Compare() if len(node.ops) > 1:
            raise cost.NotAllowedError(node, "Join single comparisons with &, as in I((age > 30) & (age < 40)).")
        case ast.Compare() if type(node.ops[0]) in _OPERATORS:
            parts = [node.left, *node.comparators]
        case ast.BinOp() if type(node.op) in _OPERATORS:
            cost.require_cheap(node)
            parts = [node.left, node.right]
        case ast.Call() if ast.unparse(node.func) in FUNCTIONS:
            _require_known_arguments(node)
            cost.require_modest_options(node)
            parts = [*node.args, *(each.value for each in node.keywords)]
        case _:
            raise cost.NotAllowedError(node, f"It may use arithmetic, comparisons and {', '.join(sorted(FUNCTIONS))}.")
    return set().union(*map(_checked_names, parts))


def _require_known_arguments(call: ast.Call) -> None:
    name = ast.unparse(call.func)
    function = FUNCTIONS[name]
    if len(call.args) > function.most_arguments:
        raise cost.NotAllowedError(call, f"That is too many arguments: {name} takes up to {function.most_arguments}.")
    if any(each.arg not in function.keywords for each in call.keywords):
        known = f"only the keywords {', '.join(function.keywords)}" if function.keywords else "no keywords"
        raise cost.NotAllowedError(call, f"{name} takes {known}.")


def _implementation(name: str) -> Any:
    from formulaic.transforms import TRANSFORMS  # slow to import

    if name == "abs":
        return abs
    if name == "contr.treatment":
        return TRANSFORMS["contr"].treatment
    if name.startswith("np."):
        return getattr(np, name.removeprefix("np."))
    return TRANSFORMS[name]


def _spelled(node: ast.AST, quoted: Mapping[str, str], spell: Callable[[str], str]) -> str:
    """The tree as text, for a message or as the key of a state. It is never read again."""
    text = ast.unparse(node)
    for identifier, name in quoted.items():
        text = text.replace(identifier, name if name.isidentifier() else spell(name))
    return text


def _in_backticks(name: str) -> str:
    return f"`{name}`"


def _with_underscores(name: str) -> str:
    """As in the keys of the fits that release 1 saved, where two names could come out the same."""
    plain = re.sub(r"\W", "_", name)
    return f"_{plain}" if plain[:1].isdigit() else plain
