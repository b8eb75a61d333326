"""Picture quality against ground truth: well-lit clips are filmed, enhanced and compared.

docs/night.md describes the measures. Pictures are RGB in levels.
"""

from typing import NamedTuple

import cv2
import numpy as np

from tests.support import footage, scenes

_FRAMES, _JUDGED = 34, range(10, 34, 4)


class Scores(NamedTuple):
    psnr: float
    ssim: float
    colour: float  # the share of the original's that is shown
    colour_error: float  # over the original's colour


def _soft(plane, sigma):
    return cv2.GaussianBlur(np.float32(plane), (0, 0), sigma)


def _luma(picture):
    return np.float32(picture) @ np.float32(scenes.LUMA)


def _rgb(frame):
    return frame if isinstance(frame, np.ndarray) else frame.to_ndarray(format="rgb24")


def clean_clips(folder):
    return [[*map(_rgb, footage.decoded(path, _FRAMES))] for path in sorted(folder.iterdir())]


def filmed_clips(clips, camera):
    """For each clip, the camera's frames and the originals of those that are judged."""
    films = (camera.film(clip) for clip in clips)
    return [
        (frames, [clip[shown[i]] for i in _JUDGED])
        for clip, (frames, shown) in zip(clips, films, strict=True)
    ]


def burst(folder):
    """In the form of `filmed_clips`: real photographs of a still scene, and the mean of many."""
    frames = list(footage.decoded(folder / "frames.mkv", _FRAMES))
    return [(frames, [footage.photo(folder / "mean.png")] * len(_JUDGED))]


def _detail(results, originals):
    """PSNR and SSIM of luma, after undoing one tone curve and then each area's gain and offset."""
    results, originals = _luma(results), _luma(originals)
    undone = np.polynomial.Polynomial.fit(results.ravel()[::7], originals.ravel()[::7], 5)
    for result, original in zip(np.float32(undone(results).clip(0, 255)), originals, strict=True):
        own, true = _soft(result, 6), _soft(original, 6)
        shared, spread = _soft(result * original, 6) - own * true, _soft(result**2, 6) - own**2
        matched = (true + (result - own) * (shared + 100) / (spread + 100)).clip(0, 255)
        yield scenes.psnr(matched, original), scenes.ssim(matched[..., None], original[..., None])


def _colourfulness(pictures):
    """Red and blue less luma, over a luma that is kept away from zero."""
    soft = np.array([_soft(picture, 2) for picture in pictures])
    luma = _luma(soft)[..., None]
    return ((soft[..., [0, 2]] - luma) / (luma + 0.15 * luma.mean((1, 2), keepdims=True))).ravel()


def scores(make, clips):
    rows = []
    for dark, originals in clips:
        results = [_rgb(frame) for i, frame in enumerate(make().stream(dark)) if i in _JUDGED]
        shown, true = _colourfulness(results), _colourfulness(originals)
        colour = np.mean(shown * true) / np.mean(true**2)
        error = np.linalg.norm(shown - true) / np.linalg.norm(true)
        rows.append((*np.mean(list(_detail(results, originals)), axis=0), colour, error))
    return Scores(*np.mean(rows, axis=0))


def contrast_kept(before, after):
    """The median over the 16x16 tiles whose detail was visible, or None if under 5% were."""
    rows, columns = before.shape[0] // 16, before.shape[1] // 16

    def tiled(plane):
        return plane[: 16 * rows, : 16 * columns].reshape(rows, 16, columns, 16).mean(axis=(1, 3))

    old, new = (
        cv2.cvtColor(np.float32(p / 255), cv2.COLOR_RGB2Lab)[..., 0] for p in (before, after)
    )
    was, now = (np.sqrt(tiled((_soft(p, 1) - _soft(p, 4)) ** 2)) for p in (old, new))
    visible = (was > 1) & (tiled(old) > 25)
    return float(np.median(now[visible] / was[visible])) if visible.mean() >= 0.05 else None


def contrasts(make, data, frames=60):
    """By name, for each photo, and each clip's last frame of so many, that has visible detail."""
    inputs = {path.stem: [footage.photo(path)] for path in sorted((data / "photos").iterdir())}
    inputs |= {
        path.stem: footage.decoded(path, frames) for path in sorted((data / "video").iterdir())
    }
    found = {}
    for name, given in inputs.items():
        given = list(given)
        *_, last = make().stream(given)
        found[name] = contrast_kept(_rgb(given[-1]), _rgb(last))
    return {name: kept for name, kept in found.items() if kept is not None}
