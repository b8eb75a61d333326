"""All the judgements of a scene's light together."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from retinex_stream.methods.night.measure.cast import Cast
from retinex_stream.methods.night.measure.darkness import Darkness
from retinex_stream.methods.night.measure.veil import Veil


class Light(NamedTuple):
    darkness: Darkness
    veil: Veil
    cast: Cast


# For each of its numbers, a change that is not worth a new plan.
UNNOTICED = np.array(
    [
        *Darkness(
            mean=0.01,
            key=0.01,
            brightest=0.03,
            peak=0.03,
            subject=0.01,
            shadows=0.003,
            detail=0.003,
        ),
        *Veil(darkest=0.15, black=0.3, blue=0.05, red=0.05, sameness=0.02, paleness=0.004, fog=2),
        *Cast(warm=0.15, green=0.15, support=0.005, neutral=0.01),
    ]
)


def light_from(numbers: list[float]) -> Light:
    """From the numbers of its records, in their order."""
    rest = iter(numbers)
    return Light(*(kind(*islice(rest, len(kind._fields))) for kind in (Darkness, Veil, Cast)))  # type: ignore[arg-type]
