"""Presets: named settings in TOML, shipped here or written by the user."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from retinex_stream.core.errors import OptionError, suggest
from retinex_stream.core.tomlfile import check_version, read_toml
from retinex_stream.methods import DEFAULT_METHOD, METHODS, checked_options, method_class

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_FOLDER = Path(__file__).parent
_TEXT_KEYS = ("description", "extends", "method")


@dataclass(frozen=True)
class Preset:
    description: str = ""
    method: str = DEFAULT_METHOD
    options: dict[str, Any] = field(default_factory=dict)

    def options_for(self, method: str) -> dict[str, Any]:
        """Those of its options that `method` has: all, unless the method is another."""
        known = method_class(method).Options.model_fields
        return {key: value for key, value in self.options.items() if key in known}


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def resolve(
    method: str | None = None,
    preset: str | os.PathLike[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> tuple[str, dict[str, Any]]:
    """A method and all of its options, checked."""
    refuse_preset_as_method(method)
    base = Preset() if preset is None else load_preset(preset)
    method = base.method if method is None else method
    checked = checked_options(method, {**base.options_for(method), **(options or {})})
    return method, checked.model_dump(mode="json")


def refuse_preset_as_method(name: object) -> None:
    if isinstance(name, str) and name not in METHODS and name in preset_names():
        raise OptionError(
            f"{name!r} is a preset, not a method; write -p {name}, or preset={name!r} in Python"
        )


def load_preset(name_or_path: str | os.PathLike[str]) -> Preset:
    if not isinstance(name_or_path, str | os.PathLike):
        raise OptionError(f"preset is {name_or_path!r}, but should be a name or a TOML file")
    return _load(_locate(os.fspath(name_or_path), Path(), ""), ())


def _locate(name: str, folder: Path, where: str) -> Path:
    if name in preset_names():
        return _FOLDER / f"{name}.toml"
    path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path's raises for an unknown user)
    if path.suffix or Path(name).name != name or os.path.isfile(path):  # noqa: PTH113
        return path
    fix = "give it as the method" if name in METHODS else suggest(name, preset_names())
    raise OptionError(f"{where}unknown preset {name!r}, and no such TOML file; {fix}")


def _load(path: Path, extended_by: tuple[Path, ...]) -> Preset:
    data = read_toml(path)
    if path.resolve() in extended_by:
        raise OptionError(f"{path} extends itself, directly or not; remove one `extends`")
    if not data:
        log.warning("%s sets nothing; is it the right file?", path)
    check_version(data, path, FORMAT_VERSION)
    description, parent, method = (_pop_text(data, key, path) for key in _TEXT_KEYS)
    base = Preset()
    if parent is not None:
        base = _load(_locate(parent, path.parent, f"{path}: "), (*extended_by, path.resolve()))
    method = base.method if method is None else method
    try:
        known = [*method_class(method).Options.model_fields, *_TEXT_KEYS, "version", "options"]
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from None
    table = data.pop("options", {})
    if not isinstance(table, dict):
        raise OptionError(f"{path}: options is {table!r}, but should be a table: [options]")
    for key in data:
        if key not in known:
            raise OptionError(f"{path}: unknown key {key!r}; {suggest(key, known)}")
        if key in table:
            raise OptionError(f"{path}: {key} is set twice; remove one")
    options = {**base.options_for(method), **data, **table}
    checked_options(method, options, where=str(path))
    return Preset(description or "", method, options)


def _pop_text(data: dict[str, Any], key: str, path: Path) -> str | None:
    value = data.pop(key, None)
    if value is not None and not isinstance(value, str):
        raise OptionError(f"{path}: {key} is {value!r}, but should be text in quotes")
    return value
