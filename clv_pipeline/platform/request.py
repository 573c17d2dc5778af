"""From what the user typed to validated settings."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from clv_pipeline.config import FILE_DATABASES, PATH_SETTINGS, Settings, Variant, is_in_database
from clv_pipeline.errors import BadInput, nearest, without_passwords

_DEFAULT_CONFIG = "clv.toml"


@dataclass(frozen=True)
class Request:
    """A workspace remembers its last request, so that a refresh from the UI reads the same files again."""

    folder: str
    """Where relative paths start, except those in the settings file, which start at that file."""
    input: str | None = None
    config: str | None = None
    overrides: tuple[str, ...] = ()

    @classmethod
    def in_folder(cls, folder: Path, input: str | None, config: str | None, overrides: tuple[str, ...]) -> "Request":
        """With the folder's `clv.toml` as the default settings."""
        if config is None and (folder / _DEFAULT_CONFIG).is_file():
            config = _DEFAULT_CONFIG
        return cls(str(folder), input, config, overrides)

    def settings(self, defaults: Mapping[str, Any] | None = None) -> Settings:
        """`defaults`, by dotted name, hold where neither the file nor a flag sets them."""
        folder = Path(self.folder)
        values = {} if self.config is None else _read_file(folder / self.config)
        if self.config is not None:
            _anchor_paths(values, (folder / self.config).parent)
        overridden = {_override(values, text) for text in self.overrides}
        if self.input is not None:
            _put(values, "data.transactions", self.input)
        for key, value in (defaults or {}).items():
            _put(values, key, value, replace=False)
        _anchor_paths(values, folder)
        try:
            return Settings.model_validate(values)
        except ValidationError as error:
            key, problem = _explain(error)
            from_flag = self.config is None or any(name.startswith(key) for name in overridden)
            place = self.config if not from_flag else "--set" if overridden else "The input"
            raise BadInput(f"{place}: {without_passwords(problem)}") from None  # the cause would quote a password


def _read_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise BadInput(f"Can't read the settings file {path}: {error.strerror}. `clv init` writes one.") from error
    except ValueError as error:
        raise BadInput(f"{path} isn't valid TOML in UTF-8: {error}.") from error


def _anchor_paths(values: dict[str, Any], folder: Path) -> None:
    if not isinstance(data := values.get("data"), dict):
        return
    for name in PATH_SETTINGS:
        if isinstance(path := data.get(name), str) and not (is_in_database(path) or "://" in path):
            data[name] = str(folder / os.path.expanduser(path))  # noqa: PTH111 (Path's raises for "~$a.csv")
    if file := re.fullmatch(rf"((?:{'|'.join(FILE_DATABASES)})[+\w]*:///)(?!md:)(.+)", str(data.get("database"))):
        data["database"] = f"{file[1]}{folder / file[2]}"


def _override(values: dict[str, Any], text: str) -> str:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise BadInput(
            f"--set {without_passwords(text)}: write it as section.key=value, such as prediction.horizon=26."
        )
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        parsed = value  # shells strip quotes, so a bare word is text
    _put(values, key, parsed)
    return key


def _put(values: dict[str, Any], key: str, value: Any, replace: bool = True) -> None:
    *sections, name = key.split(".")
    for section in sections:
        values = values.setdefault(section, {})
        if not isinstance(values, dict):
            raise BadInput(f"Can't set {key}: {section} is a single setting, not a section.")
    values[name] = value if replace else values.get(name, value)


def _explain(error: ValidationError) -> tuple[str, str]:
    first = error.errors()[0]
    in_variant = first["loc"][:2] == ("models", "variants")
    key = ".".join(map(str, first["loc"][: 4 if in_variant else 2]))
    if first["type"] == "extra_forbidden":
        if isinstance(first["input"], dict) and first["input"]:
            key = f"{key}.{next(iter(first['input']))}"
        known = (
            [f"{key.rpartition('.')[0]}.{name}" for name in Variant.model_fields]
            if in_variant
            else list(Settings().flat())
        )
        misplaced = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
        likeliest = misplaced[-1] if misplaced and "." not in key else nearest(key, misplaced or known)
        return key, f"unknown setting {key!r}. Did you mean {likeliest!r}?"
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    given = "" if isinstance(first["input"], dict) else f" is {first['input']!r}"
    return key, f"{key}{given}{': ' * bool(key)}{reason}."
