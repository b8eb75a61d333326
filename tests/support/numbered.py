"""A dark clip whose frames show their numbers, as eight bars for eight bits."""

import av
import numpy as np

RATE = 25
_DIM, _LIT = 12, 60


def numbered_clip(path, count, size=(128, 72)):
    """With B-frames, a keyframe every two seconds, and sound."""
    width, height = size
    with av.open(path, "w") as container:
        video = container.add_stream("libx264", RATE, {"crf": "10", "g": "50", "sc_threshold": "0"})
        video.width, video.height = size
        sound = container.add_stream("aac", 48000, layout="mono")
        for number in range(count):
            bits = (number >> np.arange(8) & 1).repeat(width // 8)
            rgb = np.full((height, width, 3), _DIM, np.uint8)
            rgb[height // 3 : height * 2 // 3, bits > 0] = _LIT
            frame = av.VideoFrame.from_ndarray(rgb)
            silence = np.zeros((1, 48000 // RATE), np.float32)
            samples = av.AudioFrame.from_ndarray(silence, "fltp", "mono")
            frame.pts, samples.pts, samples.sample_rate = number, number * silence.size, 48000
            container.mux(video.encode(frame) + sound.encode(samples))
        container.mux(video.encode() + sound.encode())
    return path


def number_of(rgb):
    """From a frame that may have been enhanced."""
    height, width = rgb.shape[:2]
    columns = ((np.arange(8) + 0.5) * width / 8).astype(int)
    bars, ground = (rgb[row, columns, 1].astype(int) for row in (height // 2, height // 4))
    return int((bars > ground + 20) @ (1 << np.arange(8)))
