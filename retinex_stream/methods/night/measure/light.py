"""All the judgements of a scene's light together."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

from retinex_stream.methods.night.measure.cast import Cast
from retinex_stream.methods.night.measure.darkness import Darkness
from retinex_stream.methods.night.measure.veil import Veil


class Light(NamedTuple):
    darkness: Darkness
    veil: Veil
    cast: Cast


def light_from(numbers: list[float]) -> Light:
    """From the numbers of its records, in their order."""
    rest = iter(numbers)
    return Light(*(kind(*islice(rest, len(kind._fields))) for kind in (Darkness, Veil, Cast)))  # type: ignore[arg-type]
