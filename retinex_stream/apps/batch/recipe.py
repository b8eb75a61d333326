"""All that decides how a batch's outputs look, and how a rerun knows it again."""

from __future__ import annotations

import json
import os
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from retinex_stream.apps.batch.ledger import Marks, digest
from retinex_stream.core.tomlfile import read_toml
from retinex_stream.engine.presets import preset_names
from retinex_stream.engine.settings import Settings, resolve_settings
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.sources.reading import DEFAULT_READING, Reading

_RELEASED = Path(__file__).with_name("settings-0.1.0.json")  # its defaults and shipped presets
_EARLIER_METHODS = dict.fromkeys((None, "best", "cctv", "driver", "webcam"), "night") | {
    "evs": "msrcr"
}


@dataclass(frozen=True)
class BatchRecipe:
    settings: Settings
    encoding: Encoding = DEFAULT_ENCODING
    reading: Reading = DEFAULT_READING
    scale: float = 1.0
    compare: bool = False
    preset: str | None = None  # as the user named it
    given: Collection[str] = ()  # the options that flags set, and "method" if one chose it

    def marks(self) -> Marks:
        """An upgrade may add options and retune presets, and must not redo an archive for it."""
        method, options = self.settings.method, self.settings.options
        shipped, in_files = _trace(self.preset)
        keys = {*in_files, *self.given}
        chosen = {key: options[key] for key in options if key in keys}
        request = {"preset": shipped, "chosen": chosen}
        # Earlier records hold the method even where a shipped preset or the default chose it.
        earlier = method if "method" in keys else _EARLIER_METHODS.get(shipped, method)
        return Marks(
            settings=self._digest(method, options),
            request=self._digest(None, request | {"method": method if "method" in keys else None}),
            earlier_request=self._digest(earlier, request),
            released=self._digest(earlier, self._as_released(earlier, shipped, chosen)),
        )

    def _as_released(
        self, method: str, shipped: str | None, chosen: dict[str, Any]
    ) -> dict[str, Any]:
        """Every value that release 0.1.0 would have had for this request."""
        release = json.loads(_RELEASED.read_text())
        before = release["defaults"].get(method, {})
        now = resolve_settings(self.settings.method).options
        preset = release["presets"].get(shipped, {"preset": shipped} if shipped else {})
        return (
            before
            | {key: value for key, value in preset.items() if key in (*before, "preset")}
            | {key: value for key, value in chosen.items() if key in before or value != now[key]}
        )

    def _digest(self, method: str | None, options: dict[str, Any]) -> str:
        """In the layout of release 0.1.0. A later flag counts only where it is not the default."""
        reading = _fields(self.reading, "full_range", "deinterlace", "audio")
        encoding = _fields(self.encoding, "codec", "crf", "preset", "hwaccel", "threads")
        settings = {"method": method, "options": options}
        picture = {"scale": self.scale, "compare": self.compare}
        return digest({"settings": settings, "encoding": encoding, **picture, **reading})


def _fields(record: Any, *always: str) -> dict[str, Any]:
    default = asdict(type(record)())
    return {key: own for key, own in asdict(record).items() if key in always or own != default[key]}


def _trace(preset: str | None) -> tuple[str | None, set[str]]:
    """The shipped preset at the root of a chain of `extends`, and the keys that files add."""
    folder, keys = Path(), set[str]()
    while preset is not None and preset not in preset_names():
        path = folder / os.path.expanduser(preset)  # noqa: PTH111
        data = read_toml(path)
        keys |= {*data, *data.get("options", ())}
        preset, folder = data.get("extends"), path.parent
    return preset, keys
