"""Limits on the work that a formula may cause, as it can come from a settings file or a saved fit."""

import ast
import re

import numpy as np

from clv_models.errors import InputError

_LONGEST = 20_000
_MOST_TERMS = 20_000
_LARGEST_OPTION = 50


def require_few_terms(formula: str) -> None:
    if len(formula) > _LONGEST or _most_terms(formula) > _MOST_TERMS:
        raise InputError(f"The formula {formula[:60]!r} is too long, or has too many interactions. Simplify it.")


def _most_terms(formula: str) -> float:
    """A bound on what the parser would make of it, which could otherwise take hours to find."""
    text = re.sub(r"`[^`]*`|\{[^}]*\}|'[^']*'|\"[^\"]*\"", "x", formula).replace("**", "^")
    sizes: list[float] = []

    def of_sum(sum_: str) -> float:
        total = 0.0
        for product in re.split("[+-]", sum_):
            size = 1.0
            for factor in re.split(r"[*:/]|%in%", product):
                base, *powers = factor.split("^")
                own = sizes[int(base.strip()[1:])] if re.fullmatch(r"\s*#\d+\s*", base) else 1.0
                for power in powers:  # formulaic takes the whole product, and merges afterwards
                    times = min(float(power), 99) if power.strip().isdecimal() else 99
                    own = min(max(own, 2) ** times, 1e18) if own < 1e3 or times < 3 else 1e18
                size = min(size * (own + bool(re.search("[*/%]", product))), 1e18)
            total += size
        return total

    text = _without_calls(text.replace("#", "x"))
    while inner := re.search(r"\(([^()]*)\)", text):
        sizes.append(of_sum(inner[1]))
        text = f"{text[: inner.start()]}#{len(sizes) - 1}{text[inner.end() :]}"
    return max([of_sum(text), *sizes])


def _without_calls(text: str) -> str:
    """What a function is given is arithmetic, and makes no terms."""
    kept, depth = [""], 0
    for sign in text:
        if depth:
            depth += (sign == "(") - (sign == ")")
        elif sign == "(" and kept[-1].isalnum():
            depth = 1
        else:
            kept.append(sign)
    return "".join(kept)


def require_modest_options(call: ast.Call, formula: str) -> None:
    """A degree, or a number of knots, is a number of columns."""
    if ast.unparse(call.func) not in ("poly", "bs", "cr", "cc"):
        return
    options = [*call.args[1:2], *(each.value for each in call.keywords if each.arg in ("degree", "df"))]
    options += call.args[3:4] if ast.unparse(call.func) == "bs" else []
    for option in options:
        value = option.value if isinstance(option, ast.Constant) else np.inf
        if isinstance(value, int | float) and value > _LARGEST_OPTION:
            raise InputError(f"In the formula {formula!r}, a degree or df must be a number up to {_LARGEST_OPTION}.")


def require_cheap(operation: ast.BinOp, formula: str) -> None:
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
        raise InputError(f"The formula {formula!r} may not contain {ast.unparse(operation)!r}. Write its value.")
