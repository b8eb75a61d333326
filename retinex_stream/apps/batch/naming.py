"""Finds the inputs of a batch, and gives each an output of its own."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain, count, takewhile
from pathlib import Path

from retinex_stream.apps.batch.ledger import STATE_FOLDER, Ledger
from retinex_stream.apps.output_names import output_suffix
from retinex_stream.core.errors import OptionError, SourceError
from retinex_stream.media.containers import CONTAINERS
from retinex_stream.media.numbering import natural_key
from retinex_stream.sources.file.photo.formats import PHOTO_SUFFIXES

# What counts as media in a folder or a glob. A file that is named is tried whatever its name.
_MEDIA_SUFFIXES = {
    *CONTAINERS,
    *PHOTO_SUFFIXES,
    *(".avi", ".flv", ".wmv", ".asf", ".mpg", ".mpeg", ".mts", ".m2ts", ".3gp", ".mxf", ".ogv"),
    *(".vob", ".dv", ".dav", ".y4m", ".mjpeg", ".mjpg", ".h264", ".264", ".h265", ".265", ".hevc"),
    *(".3g2", ".f4v", ".m2t", ".m2v", ".mod", ".tod", ".qt"),
}
_WILDCARD = re.compile(r"[*?[]")


def find_inputs(names: Sequence[str], out: Path) -> tuple[dict[Path, Path], list[Path]]:
    """Each input with its place in the tree that holds all of `names`, and the files passed over.

    A name that finds nothing is kept, to fail like any other bad file.
    """
    roots, files, seen = [], set[Path](), set[Path]()
    for name in names:
        path = _absolute(Path(name))
        if path.is_dir():
            root, found = path, list(_walk(path, out))
        elif os.path.lexists(path) or not _WILDCARD.search(name):
            root, found = path.parent, []
            files.add(path)
        else:
            fixed = takewhile(lambda part: not _WILDCARD.search(part), Path(name).parts)
            root = _absolute(Path(*fixed))
            matches = (_absolute(Path(match)) for match in glob.glob(name, recursive=True))  # noqa: PTH207
            found = [file for match in matches for file in _files_in(match, root, out)]
            files.update([] if any(map(_is_media, found)) else [path])
        if root.resolve() == out.resolve():
            raise OptionError(f"--out {out} is the folder of the inputs; choose another one")
        roots.append(root)
        seen.update(found)
    files.update(filter(_is_media, seen))
    if not files:
        raise SourceError(f"there is no video or picture in {', '.join(names)}; check the name")
    try:
        top = Path(os.path.commonpath(roots))
    except ValueError:
        raise OptionError("the inputs are on several drives; run one batch for each") from None
    places = {file: file.relative_to(top) for file in sorted(files, key=natural_key)}
    return places, sorted(seen - files, key=natural_key)


def name_outputs(
    places: dict[Path, Path],
    out: Path,
    video_suffix: str | None,
    codec: str | None,
    ledger: Ledger,
) -> dict[Path, Path]:
    """An output for each input that no other input has, now or from an earlier run."""
    inputs = {os.path.realpath(file) for file in places}
    # Names are compared without case, as some disks do.
    taken = {str(out / up).casefold() for place in places.values() for up in place.parents}
    outputs: dict[Path, Path] = {}

    def claim(file: Path, output: Path) -> bool:
        if str(output).casefold() in taken or ledger.belongs_to_another(output, file):
            return False
        if os.path.realpath(output) in inputs:
            raise OptionError(f"{output} is an input and would be overwritten; change --out")
        taken.add(str(output).casefold())
        outputs[file] = output
        return True

    suffixes = {file: output_suffix(file, codec, video_suffix) for file in places}
    # Release 0.1.0 wrote no WebP, and what it made of one instead goes on being its output.
    for file in (file for file in places if file.suffix.lower() == ".webp"):
        same = out / places[file]
        for earlier in (same.with_suffix(".png"), same.with_name(f"{same.name}.png")):
            if file not in outputs and ledger.holds_result_of(earlier, file):
                claim(file, earlier)
    rest = [file for file in places if file not in outputs]
    # Files that can keep their own name choose first.
    for file in sorted(rest, key=lambda file: suffixes[file] != file.suffix):
        same, suffix = out / places[file], suffixes[file]
        longer = (same.with_name(f"{same.name}{f'-{n}' * (n > 1)}{suffix}") for n in count(1))
        next(name for name in chain([same.with_suffix(suffix)], longer) if claim(file, name))
    return {file: outputs[file] for file in places}


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - links keep their own names


def _is_media(path: Path) -> bool:
    """A folder here is one that may not be read, which fails like a bad file."""
    is_named_so = path.suffix.lower() in _MEDIA_SUFFIXES and not path.name.startswith(".")
    return is_named_so or os.path.isdir(path)  # noqa: PTH112 - never raises


def _files_in(match: Path, root: Path, out: Path) -> Iterator[Path]:
    if out.is_relative_to(root) and match.is_relative_to(out):
        return
    if match.is_dir():
        yield from _walk(match, out)
    else:
        yield match


def _walk(top: Path, out: Path) -> Iterator[Path]:
    """The files below a folder, but for those in hidden folders and the outputs of batches."""
    unreadable: list[OSError] = []
    for folder, folders, files in os.walk(top, onerror=unreadable.append):
        here = Path(folder)
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".")
            and here / name != out
            and not os.path.exists(here / name / STATE_FOLDER)  # noqa: PTH110 - never raises
        ]
        yield from (here / name for name in files)
    yield from (Path(error.filename) for error in unreadable)
