"""Remembers what each output was made from, so that a rerun skips what is finished."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from retinex_stream.core.errors import SinkError
from retinex_stream.sinks.file.staging import FileHeld, move_into_place

STATE_FOLDER = ".retinex-batch"
_VERSION = 1


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def stamp(path: Path) -> list[int]:
    """Changes when the file does."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


class Marks(NamedTuple):
    """Digests of a recipe. A record that bears any of them was made by the same recipe."""

    settings: str  # every value in force
    request: str  # only what the user chose, which a new default or option does not change
    earlier_request: str  # the same as it was first recorded, with the method then in force
    released: str  # what release 0.1.0, which had no `request`, would have recorded for it


class Ledger:
    """A file of JSON lines in the output folder; the last line about an output counts.

    Lines are only ever appended, so a kill can harm no more than the one being written.
    """

    def __init__(self, out: Path) -> None:
        self._out = out
        self._path = out / STATE_FOLDER / "ledger.jsonl"
        self._entries: dict[str, dict[str, Any]] = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            try:
                entry = json.loads(line)
                if entry["version"] != _VERSION:
                    raise SinkError(
                        f"{out} is from a newer retinex-stream; upgrade, or change --out"
                    )
                if entry.keys() >= {"input", "stamp", "recipe", "bytes"}:
                    self._entries[entry["output"]] = entry
            except (ValueError, KeyError, TypeError):
                continue

    def made(self, output: Path) -> bool:
        return self._key(output) in self._entries

    def belongs_to_another(self, output: Path, file: Path) -> bool:
        """Whether `output` holds the result of some other input than `file`.

        Another path with the same size and time is the same file, in a folder that has moved.
        """
        entry = self._entries.get(self._key(output))
        if entry is None or entry["input"] == str(file) or not output.exists():
            return False
        moved = not os.path.lexists(entry["input"]) and Path(entry["input"]).name == file.name
        return not (moved and file.exists() and entry["stamp"] == stamp(file))

    def holds_result_of(self, output: Path, file: Path) -> bool:
        return self.made(output) and output.exists() and not self.belongs_to_another(output, file)

    def is_finished(self, output: Path, input_stamp: list[int], recipe: Marks) -> bool:
        entry = self._entries.get(self._key(output))
        if entry is None or not output.is_file():
            return False
        same_recipe = entry["recipe"] in recipe or entry.get("request") in recipe
        return same_recipe and (entry["stamp"], entry["bytes"]) == (
            input_stamp,
            output.stat().st_size,
        )

    def publish(
        self, made: Path, output: Path, file: Path, input_stamp: list[int], recipe: Marks
    ) -> None:
        """Move a complete result to its place. A kill at any point leaves it known as ours."""
        entry = {
            "version": _VERSION,
            "output": self._key(output),
            "input": str(file),
            "stamp": input_stamp,
            "recipe": recipe.settings,
            "request": recipe.request,
            "bytes": None,
        }
        output.parent.mkdir(parents=True, exist_ok=True)
        self._append(entry)
        try:
            move_into_place(made, output)
        except FileHeld:
            raise SinkError(f"cannot replace {output}; close the program that holds it") from None
        self._append(entry | {"bytes": output.stat().st_size})

    def _append(self, entry: dict[str, Any]) -> None:
        with self._path.open("a", encoding="ascii") as lines:
            lines.write("\n" + json.dumps(entry))  # a line that was cut short stays on its own
        self._entries[entry["output"]] = entry

    def _key(self, output: Path) -> str:
        return output.relative_to(self._out).as_posix()
