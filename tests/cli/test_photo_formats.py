"""Every kind of picture file comes back whole at strength 0, or is refused in one line."""

import io
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from retinex_stream import SinkError, SourceError
from tests.support import media, photos
from tests.support.photos import CLEAR, DEEP, NOISE, SMOOTH, read, shown, stored

TIFF_CODECS = ("tiff_lzw", "tiff_adobe_deflate", "packbits", "lzma", "zstd")
# An extension, the modes that Pillow writes to it, and its options.
WRITTEN_BY_PILLOW = [
    (".avif", "RGB RGBA L", {}),
    (".avif", "RGB", {"subsampling": "4:4:4", "range": "limited"}),
    (".blp", "P", {}),
    (".bmp", "1 L P RGB RGBA", {}),
    (".dds", "L LA RGB RGBA", {}),
    (".dds", "RGBA", {"pixel_format": "DXT5"}),
    (".dib", "1 L P RGB", {}),
    (".gif", "1 L P RGB RGBA", {}),
    (".gif", "P", {"transparency": 3, "interlace": False}),
    (".icns", "RGBA", {}),
    (".ico", "RGB RGBA", {}),
    (".ico", "RGBA", {"bitmap_format": "bmp"}),
    (".im", "1 L LA P I F I;16 RGB RGBA CMYK YCbCr", {}),
    (".j2k", "L RGB", {"irreversible": True}),
    (".jp2", "L LA I;16 RGB RGBA CMYK", {}),
    (".jpg", "1 L RGB CMYK YCbCr", {}),
    (".jpg", "L RGB CMYK", {"progressive": True}),
    (".jpg", "RGB", {"subsampling": "4:2:2", "restart_marker_rows": 1}),
    (".jpg", "RGB", {"keep_rgb": True}),
    (".mpo", "RGB", {}),
    (".msp", "1", {}),
    (".pcx", "1 L P RGB", {}),
    (".pfm", "F", {}),
    (".png", "1 L LA P I;16 RGB RGBA", {}),
    (".png", "L P", {"transparency": 120}),
    (".png", "RGB", {"transparency": SMOOTH.getpixel((0, 0))}),
    (".png", "P", {"bits": 4}),
    (".ppm", "1 L I;16 RGB", {}),
    (".qoi", "RGB RGBA", {}),
    (".sgi", "L RGB RGBA", {}),
    (".sgi", "L RGB", {"bpc": 2}),
    (".spi", "F", {"format": "SPIDER"}),
    (".tga", "1 L LA P RGB RGBA", {}),
    (".tga", "L RGBA", {"rle": True, "orientation": 1}),
    (".tif", "1 L LA P PA I F I;16 I;16B RGB RGBA RGBX CMYK YCbCr LAB", {}),
    *[(".tif", "L I;16 F RGBA CMYK", {"compression": name}) for name in TIFF_CODECS],
    (".tif", "L RGB CMYK YCbCr", {"compression": "jpeg"}),
    *[(".tif", "1", {"compression": name}) for name in ("group3", "group4", "tiff_ccitt")],
    (".tif", "L RGB I;16", {"big_tiff": True}),
    (".webp", "RGB RGBA", {}),
    (".webp", "RGB RGBA", {"lossless": True}),
    (".xbm", "1", {}),
]
# Documents, formats that Pillow itself cannot read again, and its stubs.
NOT_PICTURES = {"EPS", "PDF", "PALM", "BUFR", "GRIB", "HDF5", "WMF"}


def known(mode):
    if mode.startswith("I;16"):
        order = ">u2" if mode == "I;16B" else "<u2"
        return Image.fromarray((np.asarray(SMOOTH.convert("L"), np.uint16) * 257).astype(order))
    return (CLEAR if mode.endswith("A") else SMOOTH).convert(mode)


def as_pillow_reads(path):
    with Image.open(path) as image:
        if image.mode.startswith("I") and np.max(image) > 255:
            image = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
        return np.asarray(image.convert("RGB" if image.mode == "LAB" else "RGBA").convert("RGBA"))


@pytest.mark.parametrize(("suffix", "modes", "options"), WRITTEN_BY_PILLOW, ids=str)
def test_all_that_pillow_writes_comes_back(tmp_path, suffix, modes, options):
    given, written = tmp_path / f"in{suffix}", tmp_path / "out.png"
    for mode in modes.split():
        known(mode).save(given, **options)
        media.copy(given, written, "-y")
        expected = as_pillow_reads(given)
        assert expected.std() > 20
        slack = int("bpc" in options or mode == "F")  # Pillow shifts, or rounds down
        assert np.allclose(as_pillow_reads(written), expected, rtol=0, atol=slack), mode


def test_the_table_has_every_format():
    Image.init()
    by_suffix = Image.registered_extensions()
    tried = {options.get("format") or by_suffix[suffix] for suffix, _, options in WRITTEN_BY_PILLOW}
    assert set(Image.SAVE) - tried == NOT_PICTURES


@pytest.mark.parametrize(("suffix", "modes", "options"), WRITTEN_BY_PILLOW, ids=str)
def test_a_file_cut_short_gives_no_part_of_a_picture(tmp_path, capfd, suffix, modes, options):
    given = tmp_path / f"in{suffix}"
    known(modes.split()[-1]).save(given, **options)
    data, whole = given.read_bytes(), read(given)
    for share in (0.05, 0.5, 0.9):
        given.write_bytes(data[: int(share * len(data))])
        try:
            assert np.array_equal(read(given), whole)  # only what follows the picture is gone
        except SourceError as error:
            assert str(given) in str(error)
            assert "\n" not in str(error)
    assert all(line.startswith("warning:") for line in capfd.readouterr().err.splitlines())


def test_pixels_that_end_early_in_a_file_that_looks_whole_are_refused(tmp_path):
    (tmp_path / "in.png").write_bytes(photos.png(4, 9, (b"\0" + b"\x50" * 12) * 5))
    SMOOTH.save(jpeg := tmp_path / "in.jpg", quality=95)
    jpeg.write_bytes(jpeg.read_bytes()[:-700] + b"\xff\xd9")
    for name in ("in.png", "in.jpg"):
        with pytest.raises(SourceError, match="cut short"):
            read(tmp_path / name)
    Image.new("RGB", (40, 40), (128, 128, 128)).save(jpeg)
    assert (read(jpeg)[0] == 128).all()


def test_damage_that_spares_the_pixels_is_no_reason_to_refuse(tmp_path):
    SMOOTH.save(jpeg := tmp_path / "in.jpg")
    whole = read(jpeg)
    jpeg.write_bytes(jpeg.read_bytes()[:-2])
    assert np.array_equal(read(jpeg), whole)
    png = photos.png(1, 1, b"\0abc", chunks=[b"tEXtTitle\0good"])
    (tmp_path / "in.png").write_bytes(png.replace(b"good", b"evil"))
    assert read(tmp_path / "in.png")[0].tobytes() == b"abc"


def test_a_program_that_lets_pillow_fill_in_pictures_does_not_let_us(tmp_path, monkeypatch):
    monkeypatch.setattr("PIL.ImageFile.LOAD_TRUNCATED_IMAGES", True)
    SMOOTH.save(given := tmp_path / "in.bmp")
    given.write_bytes(given.read_bytes()[:5000])
    with pytest.raises(SourceError, match="cut short"):
        read(given)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(
    "options",
    [
        {"tile": (16, 32), "compression": "zlib"},
        {"bigtiff": True, "compression": "lzw", "predictor": True},
        {"bigtiff": True, "byteorder": ">", "rowsperstrip": 5},
        {"planarconfig": "separate"},
    ],
    ids=str,
)
def test_every_layout_of_tiff(tmp_path, channels, depth, options):
    samples = (DEEP >> (16 - depth)).astype(f"u{depth // 8}")[..., :channels]
    kind = {"photometric": "rgb" if channels > 2 else "minisblack"}
    kind |= {} if channels % 2 else {"extrasamples": ["unassalpha"]}
    planes = np.moveaxis(samples, 2, 0) if "planarconfig" in options else samples
    tifffile.imwrite(tmp_path / "in.tif", planes.squeeze(), **kind, **options)
    expected = samples[..., [0, 0, 0, 1]] if channels == 2 else samples.squeeze()
    for written in (tmp_path / "out.tif", tmp_path / "out.png"):
        media.copy(tmp_path / "in.tif", written)
        assert np.array_equal(stored(written), expected)


@pytest.mark.parametrize(
    ("name", "encode", "slack"),
    [
        ("in.jp2", lambda rgb: imagecodecs.jpeg2k_encode(rgb, reversible=True), 0),
        ("in.ppm", lambda rgb: b"P6\n96 64\n65535\n" + rgb.astype(">u2").tobytes(), 0),
        ("in.avif", lambda rgb: imagecodecs.avif_encode(rgb >> 6, 100, bitspersample=10), 64),
        ("in.avif", lambda rgb: imagecodecs.avif_encode(rgb >> 4, 100, bitspersample=12), 16),
        (
            "in.tif",
            lambda rgb: imagecodecs.tiff_encode(rgb / np.float32(65535), photometric="rgb"),
            0,
        ),
    ],
)
def test_deep_colour_keeps_its_depth(tmp_path, name, encode, slack):
    rgb = np.ascontiguousarray(DEEP[..., :3])
    (tmp_path / name).write_bytes(encode(rgb))
    media.copy(tmp_path / name, tmp_path / "out.png")
    assert np.allclose(stored(tmp_path / "out.png"), rgb, rtol=0, atol=slack)


def test_an_interlaced_palette_with_alpha_is_unchanged(tmp_path):
    palette = NOISE.reshape(-1, 4)[:256]
    (tmp_path / "in.png").write_bytes(photos.adam7(NOISE[..., 0], palette))
    assert "deinterlac" not in media.copy(tmp_path / "in.png", tmp_path / "out.png")
    assert np.array_equal(shown(tmp_path / "out.png", "RGBA"), palette[NOISE[..., 0]])


@pytest.mark.parametrize("name", ["jpeg_compressed.tif", "interlaced_palette_alpha.png"])
def test_real_files_are_unchanged(tmp_path, data, name):
    media.copy(data / "containers" / name, tmp_path / "out.png")
    assert np.array_equal(
        *(shown(p, "RGBA") for p in (data / "containers" / name, tmp_path / "out.png"))
    )


def test_a_phones_tiled_heic_is_whole_and_upright_with_its_profile(tmp_path, data):
    given = data / "containers/phone_tiled.heic"
    media.copy(given, tmp_path / "out.jpg")
    with Image.open(tmp_path / "out.jpg") as image:
        assert image.size == (3024, 4032)
        profile = ImageCms.ImageCmsProfile(io.BytesIO(image.info["icc_profile"]))
        assert ImageCms.getProfileDescription(profile).strip() == "Display P3"
        assert (image.getexif()[0x0112], image.getexif()[0x010F]) == (1, "Apple")
        tiles = np.asarray(image.convert("L"))[:3584:4, :2560:4].reshape(7, 128, 5, 128)
    assert len(set(tiles.mean((1, 3)).ravel())) == 35
    for filling in (b"", bytes(given.stat().st_size - 100_000)):
        (tmp_path / "cut.heic").write_bytes(given.read_bytes()[:100_000] + filling)
        with pytest.raises(SourceError, match="cut short"):
            read(tmp_path / "cut.heic")


@pytest.mark.parametrize("name", ["in.dng", "in.tif"])
def test_a_raw_photo_is_developed_at_16_bits(tmp_path, name):
    scene = SMOOTH.resize((192, 128), Image.Resampling.BICUBIC).point(lambda code: 40 + code * 0.7)
    given = photos.dng(tmp_path / name, scene, orientation=6)
    assert "developed" in media.copy(given, tmp_path / "out.png")
    developed = stored(tmp_path / "out.png")
    assert np.abs(developed / 257 - np.rot90(scene, -1)).mean() < 3
    assert len(np.unique(developed)) > 5000
    with Image.open(tmp_path / "out.png") as image:
        assert dict(image.getexif()).items() >= {(0x010F, "Maker"), (0x0112, 1)}
    given.write_bytes(given.read_bytes()[:-5000])
    with pytest.raises(SourceError, match="cut short"):
        read(given)


def test_a_raw_photo_over_the_limit_is_refused_from_its_header(tmp_path):
    with tifffile.TiffFile(photos.dng(tmp_path / "in.dng", SMOOTH), mode="r+b") as file:
        for side in ("ImageWidth", "ImageLength"):
            file.pages[0].pages[0].tags[side].overwrite(20_000)
    with pytest.raises(SourceError, match="limit of 256 megapixels"):
        read(tmp_path / "in.dng")


def test_without_its_extra_a_raw_photo_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    with pytest.raises(SourceError, match=r"`raw` extra; run .* rawpy$"):
        read(photos.dng(tmp_path / "in.dng", SMOOTH))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "GIF", "BMP"])
@pytest.mark.parametrize("name", ["photo", "photo.mp4", "photo.JPG"])
def test_a_format_is_known_by_its_content(tmp_path, kind, name):
    SMOOTH.save(tmp_path / name, kind)
    media.copy(tmp_path / name, tmp_path / "out.png")
    assert np.array_equal(shown(tmp_path / "out.png"), shown(tmp_path / name))


@pytest.mark.parametrize("name", ["camera.mjpeg", "camera.bin"])
def test_jpegs_end_to_end_are_a_video(tmp_path, name):
    given = media.make(tmp_path / name, f"{media.PICTURE} -frames:v 5 -f mjpeg")
    media.copy(given, tmp_path / "out.mp4")
    assert len(media.frame_times(tmp_path / "out.mp4")) == 5


@pytest.mark.parametrize("suffix", [".webp", ".avif", ".bmp", ".jpg", ".gif"])
def test_the_other_outputs(tmp_path, suffix):
    CLEAR.save(tmp_path / "in.png")
    said = media.copy(tmp_path / "in.png", written := tmp_path / f"out{suffix}")
    error = np.abs(shown(written, "RGBA") - np.asarray(CLEAR, int))
    assert error[np.asarray(CLEAR)[..., 3] > 128, :3].mean() < (7 if suffix == ".gif" else 2)
    assert error[..., 3].mean() < 1 or "transparency" in said


def test_a_lossless_webp_stays_so(tmp_path):
    Image.fromarray(NOISE).save(tmp_path / "in.webp", lossless=True, exact=True)
    Image.fromarray(NOISE).save(tmp_path / "in.png")
    for given, flags in (("in.webp", []), ("in.png", ["--crf", 0])):
        media.copy(tmp_path / given, tmp_path / "out.webp", "-y", *flags)
        assert np.array_equal(shown(tmp_path / "out.webp", "RGBA"), NOISE)


def test_a_picture_too_wide_for_webp_is_named(tmp_path):
    Image.new("L", (17_000, 2)).save(tmp_path / "in.png")
    with pytest.raises(SinkError, match="16383 pixels a side"):
        media.copy(tmp_path / "in.png", tmp_path / "out.webp")
