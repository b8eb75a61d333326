"""PDE-Retinex in plain float64, by a DCT along every axis."""

import numpy as np
from scipy.fft import dctn, idctn


def divergence(values, threshold):
    field = np.zeros(values.shape)
    for axis in range(values.ndim):
        steps = np.diff(values, axis=axis)
        steps[np.abs(steps) < threshold] = 0
        field -= np.diff(steps, axis=axis, prepend=0, append=0)
    return field


def solve(field, screening=0.0):
    waves = np.ix_(*[2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in field.shape])
    eigenvalues = screening + sum(waves)
    return idctn(dctn(field) / np.where(eigenvalues > 0, eigenvalues, np.inf))


def pde(levels, threshold=4):
    """One picture, or with a leading time axis one window of `pde3d`."""
    channels = []
    for values in np.moveaxis(levels.astype(float), -1, 0):
        solution = solve(divergence(values, threshold))
        slope = values.std() / solution.std() if solution.any() else 0
        channels.append(values.mean() + slope * solution)
    return np.clip(np.stack(channels, axis=-1), 0, 255)
