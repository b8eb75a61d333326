"""The names of numbered files, such as frames/%04d.png."""

import re
from pathlib import Path
from typing import Any

NUMBER_FIELD = re.compile(r"%(0\d{1,2})?d")


def natural_key(path: Path) -> list[Any]:
    """Sorts 2.png before 10.png, and "2.png" before its copies, such as "2 (1).png"."""
    name = str(path).removesuffix(path.suffix)
    pieces = (re.split(r"([0-9]+)", part.casefold()) for part in (name, path.suffix))
    return [[int(each) if index % 2 else each for index, each in enumerate(own)] for own in pieces]


def numbered_files(pattern: Path) -> list[Path]:
    """The files that a name such as frames/%04d.png stands for."""
    field = NUMBER_FIELD.search(pattern.name)
    if field is None or not pattern.parent.is_dir():
        return []
    before, after = map(re.escape, (pattern.name[: field.start()], pattern.name[field.end() :]))
    name = re.compile(f"{before}[0-9]+{after}")
    return [path for path in pattern.parent.iterdir() if name.fullmatch(path.name)]
