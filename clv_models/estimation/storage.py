"""Fits as versioned JSON. Reading one never runs code from it."""

import json
import math
import uuid
from collections.abc import Callable, Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search

if TYPE_CHECKING:
    from clv_models.estimation.fit import Fit
    from clv_models.estimation.model import Model

FORMAT = "clv-fit"
VERSION = 1
_NULL_IS_NAN = ("log_likelihood", "customers", "gradient", "eigenvalue_ratio")


Reader = Callable[[Mapping[str, Any]], "Fit[Any, Any]"]


class _Newer(InputError):
    pass


def document(fit: "Fit[Any, Any]") -> dict[str, Any]:
    return {
        "model": fit.model.name,
        "options": fit.model._options(),
        "time_unit": fit.time_unit,
        "search": asdict(fit._search),
        "estimate": asdict(fit._estimate),
    }


def save(fit: "Fit[Any, Any]", path: str | PathLike[str]) -> None:
    whole = {"format": FORMAT, "version": VERSION} | document(fit)
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text(json.dumps(_plain(whole), indent=1, allow_nan=False), encoding="utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | PathLike[str], models: Mapping[str, "type[Model[Any, Any]]"]) -> "Fit[Any, Any]":
    try:
        document = json.loads(Path(path).read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not a saved fit: it isn't JSON.") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit.")
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {document.get('version')}, and this release reads up to {VERSION}. Upgrade clv."
        )

    def read(stored: Mapping[str, Any]) -> "Fit[Any, Any]":
        if str(stored.get("model")) not in models:
            raise _Newer(f"{path} holds a model that this release lacks, {stored.get('model')!r}. Upgrade clv.")
        model = models[stored["model"]]._from_options(stored["options"], read)
        estimate = _estimate(stored["estimate"])
        if tuple(model._read(dict(zip(estimate.names, estimate.values, strict=True)))) != estimate.values:
            raise ValueError("the parameters are out of order")
        return model._fit_type(model, estimate, stored["time_unit"], Search(**stored["search"]))

    try:
        return read(document)
    except _Newer:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r}.") from error


def _estimate(stored: dict[str, Any]) -> Estimate:
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
    }
    fields |= {name: math.nan for name in _NULL_IS_NAN if fields[name] is None}
    if fields["covariance"] is not None:
        size = len(fields["names"])
        fields["covariance"] = tuple(map(tuple, np.array(fields["covariance"], float).reshape(size, size).tolist()))
    if fields.get("draws") is not None:
        fields["draws"] = tuple(tuple(map(tuple, chain)) for chain in fields["draws"])
    fields["figures"] = {name: math.nan if each is None else each for name, each in fields.get("figures", {}).items()}
    return Estimate(**fields)


def _plain(value: Any) -> Any:
    """JSON has no NaN, so it is written as null."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
