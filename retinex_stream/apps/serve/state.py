"""The changes that were made to the cameras, kept in a file so that they outlive a restart."""

from __future__ import annotations

import json
import logging
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from retinex_stream.apps.serve.changes import Change
from retinex_stream.core.errors import OptionError
from retinex_stream.core.tomlfile import check_version, read_toml
from retinex_stream.engine.tuner import Tuner

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_HEADING = "# Changes made on the page or through the API. retinex-stream serve rewrites this file."


class _Entry(NamedTuple):
    configured: str  # the fingerprint of the camera's settings when the change was made
    change: Change


class StateFile:
    """No fault of the file stops a camera. Without a `path`, nothing is kept.

    `fingerprints` says how each camera is configured now.
    """

    def __init__(self, path: Path | None, fingerprints: Mapping[str, str]) -> None:
        self.trouble = ""  # why the latest change is not in the file
        self._path = path
        self._fingerprints = fingerprints
        self._entries: dict[str, _Entry] = {}  # with those of cameras that are left out for now
        self._saving = Lock()
        self._is_unread = False  # there is a file that could be neither read nor set aside

    def restore(self, tuners: Mapping[str, Tuner]) -> None:
        if self._path is None or not os.path.exists(self._path):  # noqa: PTH110 (Path's may raise)
            return
        stored, faults = _read(self._path)
        for name, entry in stored.items():
            if name not in tuners:
                self._entries[name] = entry
            elif entry.configured != self._fingerprints[name]:
                log.info("%s: its configuration has changed, and replaces what was saved", name)
            else:
                try:
                    self.note(name, entry.change.apply(tuners[name]))
                except OptionError as error:
                    faults.append(f"{self._path}: camera {name!r}: {error}")
        if faults:
            self._set_aside(self._path, faults[0])
        if faults or len(self._entries) < len(stored):
            self.save()

    def note(self, name: str, change: Change) -> None:
        earlier = self._entries[name].change if name in self._entries else Change()
        self._entries[name] = _Entry(self._fingerprints[name], earlier.then(change))

    def save(self) -> None:
        """Write all that was noted. It may be called on any thread, and waits for the disk."""
        if self._path is None or self._is_unread:
            return
        with self._saving:
            try:
                _replace(self._path, _as_toml(dict(self._entries)))
            except OSError as error:
                trouble = f"cannot write {self._path}: {error.strerror}; a restart undoes changes"
                if trouble != self.trouble:
                    log.warning("%s", trouble)
                self.trouble = trouble
            else:
                self.trouble = ""

    def _set_aside(self, path: Path, fault: str) -> None:
        names = (f"{path}.damaged{f'-{n}' * (n > 1)}" for n in count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        try:
            shutil.copyfile(path, aside)
        except OSError as error:
            self._is_unread = True
            self.trouble = f"{path} cannot be used or set aside: {error.strerror}; remove it"
            log.warning("%s (%s)", self.trouble, fault)
        else:
            log.warning("the state file is set aside as %s (%s)", aside, fault)


def _read(path: Path) -> tuple[dict[str, _Entry], list[str]]:
    """The entries that are whole, and what is wrong with the rest."""
    try:
        data = read_toml(path)
        has_version = "version" in data
        check_version(data, path, FORMAT_VERSION)
        tables = data.pop("cameras", {})
        if data or not has_version or not isinstance(tables, dict):
            raise OptionError(f"{path} should hold only a version and [cameras.NAME] tables")
    except OptionError as error:
        return {}, [str(error)]
    entries, faults = {}, []
    for name, table in tables.items():
        where = f"{path}: camera {name!r}"
        try:
            if not isinstance(table, dict) or not isinstance(table.get("configured"), str):
                raise OptionError(f"{where}: it should be a table with the key configured")
            entry = _Entry(table.pop("configured"), Change.of(table, where))
            _as_toml({name: entry})
            entries[name] = entry
        except OptionError as error:
            faults.append(str(error))
        except (TypeError, ValueError):
            faults.append(f"{where}: an option has a value that no option can have")
    return entries, faults


def _as_toml(entries: Mapping[str, _Entry]) -> str:
    def literal(value: object) -> str:  # TOML writes text, numbers and lists as JSON does
        if isinstance(value, dict):
            raise TypeError(value)
        return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", r"\u007f")

    lines = [_HEADING, f"version = {FORMAT_VERSION}"]
    for name, (configured, change) in entries.items():
        lines += ["", f"[cameras.{literal(name)}]", f"configured = {literal(configured)}"]
        if change.preset is not None:
            lines.append(f"preset = {literal(change.preset)}")
        for key, value in change.options.items():
            lines.append(
                f"options.{key if key.isidentifier() else literal(key)} = {literal(value)}"
            )
    return "\n".join(lines) + "\n"


def _replace(path: Path, text: str) -> None:
    """A kill or a power cut leaves the old file or the new one, whole."""
    path = Path(os.path.realpath(path))
    partial = path.with_name(f"{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()
