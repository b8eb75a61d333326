"""Coloured lights and mains lamps, and how much of them is left. Pictures are RGB in levels."""

import numpy as np

# Gains on the levels of red, green and blue.
LIGHTS = {"tungsten": (1.15, 0.98, 0.73), "screen": (0.85, 1, 1.2), "tube": (0.9, 1.07, 0.88)}


def degrees(picture, wanted):
    """Between the two pictures' balance of linear colours."""
    lit = (wanted.min(axis=2) > 40) & (wanted.max(axis=2) < 240)
    ratios = np.log((picture[lit] + 1.0) / (wanted[lit] + 1.0))
    gains = np.exp(2.2 * np.median(ratios - ratios.mean(axis=1, keepdims=True), axis=0))
    return np.degrees(np.arccos(min(gains.sum() / np.sqrt(3 * gains @ gains), 1)))


def banded(pictures, hertz, fps):
    """As a shutter sees them that takes nine tenths of a frame's time."""
    delays = np.linspace(0, 0.9, len(pictures[0]))[:, None, None]
    return [
        picture * (1 + 0.08 * np.sin(2 * np.pi * hertz * (index + delays) / fps))
        for index, picture in enumerate(pictures)
    ]


def rolling(results):
    """How much the rows' brightness varies over time, after half a second."""
    rows = np.log(np.mean(results[15:], axis=(2, 3)))
    return (rows - rows.mean(axis=0)).std()
