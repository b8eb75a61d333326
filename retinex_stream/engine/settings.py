"""A method and all of its options, checked, as a value that can be stored or sent."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from retinex_stream.engine.enhancer import Enhancer
from retinex_stream.engine.presets import resolve
from retinex_stream.methods import METHODS

_SETTLING = 5  # adaptation times, after which under 1% of a difference is left


@dataclass(frozen=True)
class Settings:
    method: str
    options: dict[str, Any]

    @property
    def looks_ahead(self) -> bool:
        return self.frames_ahead > 0

    @property
    def frames_ahead(self) -> int:
        """The most frames after one that its result depends on."""
        window = self.options["window"] - 1 if METHODS[self.method].looks_ahead else 0
        return window + self.options.get("lookahead", 0)

    @property
    def settling_time(self) -> float:
        """Seconds of video after which a fresh enhancer agrees with one that has been running."""
        return _SETTLING * self.options["smoothing"]

    def as_toml(self) -> str:
        """A preset that holds every option, so that no later default changes it."""
        values = {"method": self.method, **self.options}
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())

    def enhancer(self, threads: int | None = None) -> Enhancer:
        return Enhancer(self.method, threads=threads, **self.options)


def resolve_settings(
    method: str | None = None,
    preset: str | os.PathLike[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Settings:
    """Checked settings, in which the arguments beat the preset and the preset the defaults."""
    return Settings(*resolve(method, preset, options))
