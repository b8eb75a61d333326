"""Made-up cameras, which film pictures whose truth is known. Pictures are RGB in levels."""

from dataclasses import dataclass, replace
from io import BytesIO

import av
import cv2
import numpy as np


@dataclass(frozen=True)
class Camera:
    gain: float = 0.2
    sigma: float = 4.0  # levels of noise in each channel, at level 25
    growth: float = 0.5  # the power of the level by which its variance grows
    grain: float = 0.5  # pixels
    blotches: float = 0.0  # levels of coarse noise in red and blue
    specks: float = 0.0  # the power by which strong grain is magnified, as a camera's filters do
    carried: float = 0.0  # from frame to frame
    columns: float = 0.0  # levels of fixed offsets
    hot_pixels: int = 0
    repeats: float = 0.0  # the share of frames
    crf: int | None = None  # of H.264
    keyframes: int = 250  # frames apart
    jpeg: int | None = None  # the quantiser of MJPEG

    def film(self, pictures, seed=0):
        """Decoded frames, and the index of the picture that each one shows."""
        random, shape = np.random.default_rng(seed), pictures[0].shape
        fixed = np.float32(random.normal(0, self.columns, (1, shape[1], 1))).repeat(shape[0], 0)
        for y, x in random.integers(1, np.subtract(shape[:2], 1), (self.hot_pixels, 2)):
            fixed[y, x] += random.uniform(20, 60)
        shots, shown, noise = [], [], _grain(random, shape, self.grain)
        for index, picture in enumerate(pictures):
            if index * self.repeats % 1 + self.repeats > 1 - 1e-6 and index:
                shots.append(shots[-1])
                shown.append(shown[-1])
                continue
            fresh = np.float32(np.sqrt(1 - self.carried**2)) * _grain(random, shape, self.grain)
            noise, light = np.float32(self.carried) * noise + fresh, np.float32(self.gain * picture)
            grain = noise * abs(noise) ** np.float32(self.specks)
            light += fixed + self.sigma * grain / grain.std() * ((light.clip(0) + 10) / 35) ** (
                self.growth / 2
            )
            if self.blotches:
                light[..., ::2] += self.blotches * _grain(random, (*shape[:2], 2), 3.5)
            shots.append(np.uint8(np.clip(light + 0.5, 0, 255)))
            shown.append(index)
        return self._stored(shots), shown

    def _stored(self, shots):
        frames = [av.VideoFrame.from_ndarray(shot) for shot in shots]
        if self.crf:
            settings = {"crf": self.crf, "g": self.keyframes, "bf": 0, "threads": 1}
            name, options, form = "libx264", {"preset": "veryfast", **settings}, "yuv420p"
        elif self.jpeg:
            name, options, form = "mjpeg", {"qmin": self.jpeg, "qmax": self.jpeg}, "yuvj420p"
        else:
            return [frame.reformat(format="yuv420p") for frame in frames]
        with av.open(file := BytesIO(), "w", format="matroska") as output:
            options = {key: str(value) for key, value in options.items()}
            stream = output.add_stream(name, 30, options, pix_fmt=form)
            stream.height, stream.width = shots[0].shape[:2]
            for frame in [*frames, None]:
                output.mux(stream.encode(frame))
        with av.open(BytesIO(file.getvalue())) as source:
            return list(source.decode(video=0))


_BRIGHT = Camera(gain=1, sigma=6, growth=0.3, grain=0.7, blotches=4)
CAMERAS = {
    "dark, with fine grain": Camera(),
    "the same through H.264": Camera(crf=20),
    "bright, at high gain": _BRIGHT,
    "the same with repeats, through MJPEG": replace(_BRIGHT, repeats=0.37, jpeg=4),
    "coarse grain and blotches": Camera(sigma=3.4, grain=0.9, blotches=2),
    "noise that carries over": Camera(carried=0.7),
    "every frame twice": Camera(repeats=0.5),
    "fixed columns and hot pixels": Camera(columns=1.2, hot_pixels=100),
    "a low bit rate": Camera(crf=27, keyframes=15),
}


def _grain(random, shape, size):
    noise = cv2.GaussianBlur(random.standard_normal(shape, np.float32), (0, 0), size)
    return noise / noise.std()


def any_camera(random):
    """One of a family that spans webcams, phones and network cameras."""

    def sometimes(chance, low, high):
        return random.uniform(low, high) if random.random() < chance else 0

    gain, codec = random.choice([0.12, 0.2, 0.4, 1]), random.random()
    sigma = gain**0.4 * np.exp(random.uniform(np.log(2.5), np.log(14)))
    return Camera(
        gain=gain,
        sigma=sigma,
        growth=random.uniform(-0.2, 0.8),
        grain=np.exp(random.uniform(np.log(0.35), np.log(1.4))),
        blotches=sigma * sometimes(0.5, 0.2, 0.8),
        carried=sometimes(0.3, 0.3, 0.8),
        columns=sigma * sometimes(0.15, 0.1, 0.4),
        hot_pixels=int(sometimes(0.15, 5, 25)),
        repeats=sometimes(0.2, 0.2, 0.5),
        crf=int(random.integers(16, 27)) if codec < 0.35 else None,
        keyframes=int(random.choice([12, 250])),
        jpeg=int(random.integers(2, 6)) if codec > 0.8 else None,
    )
