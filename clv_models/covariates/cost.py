"""Limits on the work that a formula may cause, as it can come from a settings file or a saved fit."""

import ast
import re
from typing import Any

import numpy as np

from clv_models.errors import InputError

_LONGEST = 20_000
_MOST_TERMS = 20_000
LARGEST_OPTION = 50
_MOST_BITS = 10_000
# The functions that turn one column into several.
_BASES = ("poly", "bs", "cr", "cc")


class NotAllowedError(Exception):
    """A part of an expression that a formula may not contain, and what to write in its place."""

    def __init__(self, node: ast.AST, advice: str) -> None:
        super().__init__(advice)
        self.node, self.advice = node, advice


def require_few_terms(formula: str) -> None:
    if len(formula) > _LONGEST or _most_terms(formula) > _MOST_TERMS:
        raise InputError(
            f"The formula {formula[:60]!r} is too long, or has too many interactions. Simplify it.",
            code="formula_too_large",
        )


def _most_terms(formula: str) -> float:
    """A bound on what the parser would make of it, which could otherwise take hours to find."""
    text = _outline(formula)
    sizes: list[float] = []

    def of_sum(sum_: str) -> float:
        total = 0.0
        for product in re.split("[+-]", sum_):
            size = 1.0
            for factor in re.split("[*:/]", product):
                base, *powers = factor.split("^")
                own = sizes[int(base.strip()[1:])] if re.fullmatch(r"\s*#\d+\s*", base) else 1.0
                for power in powers:  # formulaic takes the whole product, and merges afterwards
                    times = min(float(power), 99) if power.strip().isdecimal() else 99
                    own = min(max(own, 2) ** times, 1e18) if own < 1e3 or times < 3 else 1e18
                size = min(size * (own + bool(re.search("[*/]", product))), 1e18)
            total += size
        return total

    while inner := re.search(r"\(([^()]*)\)", text):
        sizes.append(of_sum(inner[1]))
        text = f"{text[: inner.start()]}#{len(sizes) - 1}{text[inner.end() :]}"
    return max([of_sum(text), *sizes])


def _outline(formula: str) -> str:
    """The operators, brackets and whole numbers as the parser's own tokens have them, with an x for all else."""
    from formulaic.parser.algos.tokenize import tokenize  # slow to import

    parts = []
    for token in tokenize(formula):
        if token.kind.value == "context":
            parts.append("(" if token.token in "([" else ")")
        elif token.kind.value == "operator":
            parts.append(token.token.replace("in", "/").replace("**", "^").replace("#", "x"))
        elif token.kind.value == "value" and token.token.isdecimal():
            parts.append(token.token)
        else:
            parts.append("x")
    return re.sub(r"([*:/^])[+-]+", r"\1", "".join(parts))  # a sign after an operator doesn't end the product


def require_modest_options(call: ast.Call) -> None:
    """A degree, or a number of knots, is a number of columns."""
    if not _is_basis(call):
        return
    if any(_is_basis(node) for node in ast.walk(call) if node is not call):
        raise NotAllowedError(call, "A polynomial or spline takes one column, and so can't take another of them.")
    options = [*call.args[1:2], *(each.value for each in call.keywords if each.arg in ("degree", "df"))]
    options += call.args[3:4] if ast.unparse(call.func) == "bs" else []
    for option in options:
        value = option.value if isinstance(option, ast.Constant) else np.inf
        if isinstance(value, int | float) and value > LARGEST_OPTION:
            raise NotAllowedError(call, f"A degree or df must be a number up to {LARGEST_OPTION}.")


def _is_basis(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in _BASES


def require_cheap(operation: ast.BinOp) -> None:
    """Python would work out 9**9**9 digit by digit, and repeat a text or a list that is multiplied."""
    sides = [*ast.walk(operation.left)], [*ast.walk(operation.right)]
    is_fixed = not any(isinstance(node, ast.Name) for side in sides for node in side)
    is_sequence = any(
        isinstance(side, ast.List) or isinstance(getattr(side, "value", 0), str | bytes)
        for side in (operation.left, operation.right)
    )
    has_power = any(isinstance(node, ast.Pow) for side in sides for node in side)
    large = any(isinstance(value := getattr(node, "value", 0), int) and value > 1000 for node in sides[1])
    if is_sequence or (is_fixed and isinstance(operation.op, ast.Pow) and (has_power or large or len(sides[1]) > 3)):
        raise NotAllowedError(operation, "Write its value.")


def require_cheap_operands(operator: ast.operator, left: Any, right: Any) -> None:
    """The same limits on the values themselves, since a call such as I(9) hides them from `require_cheap`."""
    for side in (left, right):
        if isinstance(side, list) or (np.asarray(side).dtype.kind not in "biuf" and not isinstance(side, int)):
            raise InputError("Arithmetic needs numbers, not texts or lists.", code="bad_formula")
    is_whole_power = isinstance(operator, ast.Pow) and isinstance(left, int) and isinstance(right, int)
    if is_whole_power and left.bit_length() * right > _MOST_BITS:
        raise InputError("A power in it is too large.", code="bad_formula")
