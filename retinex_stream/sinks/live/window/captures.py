"""Names for the snapshots, recordings and presets that a key makes."""

import time
from itertools import count
from pathlib import Path


def capture_path(folder: Path, suffix: str) -> Path:
    """An unused name that holds the local time. The folder is made if need be."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = time.strftime("retinex-%Y%m%d-%H%M%S")
    paths = (folder / f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
    return next(path for path in paths if not path.exists())
