"""A change to a camera's filter, as the API takes it and the state file keeps it."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from retinex_stream.core.errors import OptionError, suggest
from retinex_stream.core.options import validate
from retinex_stream.engine.pipeline import look_ahead_refusal
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.engine.tuner import Tuner

_KEYS = ("preset", "strength", "options")


class Change(BaseModel):
    """A preset, which replaces every option, and then options over it."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    preset: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def of(cls, data: object, where: str) -> Change:
        """From JSON or TOML, in which `strength` may stand outside `options`."""
        if not isinstance(data, dict):
            raise OptionError(f'{where}: give an object, such as {{"strength": 0.5}}')
        for key, value in data.items():
            if key not in _KEYS:
                fix = f"{suggest(key, _KEYS)} (the method's options go inside options)"
                raise OptionError(f"{where}: unknown key {key!r}; {fix}")
            if value is None:
                raise OptionError(f"{where}: {key} is null; give a value, or leave it out")
        change = validate(cls, {key: data[key] for key in data.keys() - {"strength"}}, where)
        if "strength" not in data:
            return change
        if "strength" in change.options:
            raise OptionError(f"{where}: strength is set twice; remove one")
        return change.then(cls(options={"strength": data["strength"]}))

    def then(self, later: Change) -> Change:
        """The one change that does both."""
        if later.preset is not None:
            return later
        return Change(preset=self.preset, options=self.options | later.options)

    def apply(self, tuner: Tuner) -> Change:
        """All of it, or nothing and an OptionError. Returns it with its values as checked."""
        if self.preset is not None and self.preset not in tuner.presets:
            tuner.choose_preset(self.preset)  # which says why not
        base = tuner.settings if self.preset is None else tuner.presets[self.preset]
        for key, value in self.options.items():
            # The command line's checks would take true for 1.
            if isinstance(value, bool) and not isinstance(base.options.get(key, value), bool):
                raise OptionError(f"{base.method}: {key} cannot be true or false; give its value")
        settings = resolve_settings(base.method, options=base.options | self.options)
        if settings.looks_ahead:
            raise look_ahead_refusal(settings.method)
        options = {key: settings.options[key] for key in self.options}
        if self.preset is not None:
            tuner.choose_preset(self.preset)
        if options:
            tuner.update(**options)
        return Change(preset=self.preset, options=options)
