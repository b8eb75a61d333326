"""Known pictures, and photo files that Pillow cannot make."""

import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageOps, ImageSequence

from retinex_stream import FileSource
from retinex_stream.media.boxes import box

NOISE = np.random.default_rng(0).integers(0, 256, (21, 33, 4), np.uint8)
SMOOTH = Image.fromarray(NOISE[:3, :4, :3]).resize((96, 64), Image.Resampling.BICUBIC)
CLEAR = Image.merge("RGBA", (*SMOOTH.split(), SMOOTH.getchannel(0).rotate(180)))
DEEP = np.asarray(CLEAR).astype(np.uint16) * 256 + np.resize(NOISE, (64, 96, 4))


def shown(path, mode="RGB"):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert(mode))


def all_shown(path):
    """Every frame or page, and their milliseconds."""
    with Image.open(path) as image:
        frames = [frame.convert("RGBA") for frame in ImageSequence.Iterator(image)]
    return [np.asarray(frame) for frame in frames], [f.info.get("duration") for f in frames]


def stored(path):
    """The samples of a PNG or TIFF at their own depth."""
    is_png = path.suffix == ".png"
    return imagecodecs.png_decode(path.read_bytes()) if is_png else tifffile.imread(path)


def png(width, height, rows, colour_type=2, interlaced=False, chunks=()):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, colour_type, 0, 0, interlaced)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
        for body in (header, *chunks, b"IDAT" + zlib.compress(rows), b"IEND")
    )


def adam7(indexes, palette):
    """An interlaced PNG with an Nx4 palette."""
    passes = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
    rows = b"".join(
        b"\0" + row.tobytes()
        for top, left, down, across in [*passes, (1, 0, 2, 1)]
        for row in indexes[top::down, left::across]
    )
    chunks = b"PLTE" + palette[:, :3].tobytes(), b"tRNS" + palette[:, 3].tobytes()
    return png(*indexes.shape[::-1], rows, 3, True, chunks)


def dng(path, picture, orientation=1):
    """What a sensor with sRGB's primaries and a green cast records of an 8-bit picture."""
    level = np.asarray(picture) / 255
    light = np.where(level < 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4)
    cast = np.array([0.5, 1, 0.8])
    rows, columns = np.indices(light.shape[:2])
    mosaic = (light * cast)[rows, columns, rows % 2 + columns % 2]
    from_xyz = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]

    def rationals(values):
        return [part for value in np.ravel(values) for part in (round(value * 10_000), 10_000)]

    camera = [
        (271, "s", 0, "Maker"),
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50708, "s", 0, "Test camera"),
        (50721, "2i", 9, rationals(cast[:, None] * from_xyz)),  # ColorMatrix1
        (50728, "2I", 3, rationals(cast)),  # AsShotNeutral
        (50778, "H", 1, 21),  # daylight
    ]
    sensor = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "H", 1, 65535)]
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((8, 12, 3), np.uint8), subfiletype=1, subifds=1, extratags=camera)
        file.write((mosaic * 65535).astype(np.uint16), photometric="cfa", extratags=sensor)
    return path


def read(path):
    source = FileSource(path)
    try:
        return [frame.to_array() for frame in source]
    finally:
        source.close()


def heic_burst(video, path):
    """An MP4 of 96x64 HEVC as a HEIC, whose still is the first picture of its sequence."""
    data = video.read_bytes()

    def after(kind, skip):
        return data[data.rindex(kind) + 4 + skip :]

    setup = data[data.rindex(b"hvcC") - 4 :]
    place = after(b"stco", 8)[:4] + after(b"stsz", 12)[:4]
    properties = setup[: int.from_bytes(setup[:4])], box(b"ispe", struct.pack(">3I", 0, 96, 64))
    links = box(b"ipma", struct.pack(">IIH3B", 0, 1, 1, 2, 0x81, 2))

    def head(offset):
        moved = (int.from_bytes(place[:4]) + offset).to_bytes(4) + place[4:]
        return box(b"ftyp", b"heic", bytes(4), b"mif1heic") + box(
            b"meta",
            bytes(4),
            box(b"hdlr", bytes(8), b"pict", bytes(13)),
            box(b"pitm", struct.pack(">IH", 0, 1)),
            box(b"iloc", struct.pack(">IBB4H", 0, 0x44, 0, 1, 1, 0, 1), moved),
            box(b"iinf", struct.pack(">IH", 0, 1), box(b"infe", b"\2\0\0\0\0\1\0\0hvc1\0")),
            box(b"iprp", box(b"ipco", *properties), links),
        )

    path.write_bytes(head(len(head(0))) + data.replace(b"ftyp", b"free", 1))
