"""Well-lit clips staged from scikit-image's photographs, which are CC0 or public domain."""

import cv2
import numpy as np
from skimage import data

PHOTOS = ("astronaut", "coffee", "chelsea", "rocket", "camera", "grass", "gravel", "brick")


def _photo(name):
    picture = np.float32(getattr(data, name)())
    return picture if picture.ndim == 3 else picture[..., None] * np.float32([1, 0.95, 0.85])


def _view(picture, shape, centre, turn, zoom, bend=0.0):
    """What lies round `centre`, bent by up to so many pixels, as a body or a bush bends."""
    y, x = np.float32(np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2)
    y, x = y + bend * np.sin(x / 19), x + bend * np.sin(y / 23)
    cos, sin = np.cos(turn) / zoom, np.sin(turn) / zoom
    places = np.float32([centre[1] + cos * x - sin * y, centre[0] + sin * x + cos * y])
    return cv2.remap(picture, *places, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def any_clip(random, photos=PHOTOS, frames=24, shape=(192, 320)):
    """A camera that stands, drifts or pans, and up to three things that cross in front of it."""
    ground = _photo(random.choice(photos))
    speed = random.choice([0, 0, 0.3, 1.5, 5])
    step, (turn, zoom) = random.normal(0, speed, 2) * (0.4, 1), random.normal(0, speed / 2000, 2)
    shake, scale = random.normal(0, speed / 8, (frames, 2)), random.uniform(0.8, 1.5)
    things = [
        (
            _photo(random.choice(photos)),
            random.uniform(0.2, 0.8, 2) * shape,
            random.normal(0, 1, 2) * random.choice([0.5, 2, 6]),
            random.uniform(12, 55, 2),
            random.normal(0, 0.02),
        )
        for _ in range(random.integers(1, 4))
    ]
    clip = []
    for time, jolt in zip(np.arange(frames) - frames / 2, shake, strict=True):
        centre = np.divide(ground.shape[:2], 2) + time * step + jolt
        picture = _view(ground, shape, centre, time * turn, scale + time * zoom)
        for skin, middle, velocity, radii, spin in things:
            moved = middle + time * velocity
            y, x = np.indices(shape) - moved[:, None, None]
            cover = np.float32(np.clip((1 - np.hypot(y / radii[0], x / radii[1])) * 25, 0, 1))
            centre = np.divide(skin.shape[:2], 2) - time * velocity
            seen = _view(skin, shape, centre, time * spin / 4, 1, 3 * np.sin(time * 10 * spin))
            picture += cover[..., None] * (seen - picture)
        clip.append(picture.clip(0, 255))
    return clip
