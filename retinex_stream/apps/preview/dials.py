"""The options that keys turn up and down. Each method declares which it has, and their ranges."""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.engine.settings import Settings
from retinex_stream.engine.tuner import Tuner
from retinex_stream.methods import method_class


class _Dial(NamedTuple):
    step: float
    form: str


_DIALS = {
    "strength": _Dial(0.1, ".0%"),
    "brightness": _Dial(0.25, "+.2f"),
    "denoise": _Dial(0.1, ".2f"),
    "white_balance": _Dial(0.1, ".2f"),
}


def turn(tuner: Tuner, option: str, steps: int) -> str:
    """Returns what to tell the user."""
    settings = tuner.settings
    if option not in settings.options:
        return f"{settings.method} has no {_spoken(option)} setting"
    declared = method_class(settings.method).Options.model_json_schema()["properties"][option]
    value = round(settings.options[option] + steps * _DIALS[option].step, 6)
    tuner.update(**{option: min(max(value, declared["minimum"]), declared["maximum"])})
    return _reading(tuner.settings, option)


def readings(settings: Settings) -> list[str]:
    """Of the dials that the method has, strength first."""
    return [_reading(settings, option) for option in _DIALS if option in settings.options]


def _reading(settings: Settings, option: str) -> str:
    return f"{_spoken(option)} {settings.options[option]:{_DIALS[option].form}}"


def _spoken(option: str) -> str:
    return option.replace("_", " ")
