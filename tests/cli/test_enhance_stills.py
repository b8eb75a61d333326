import numpy as np
import pytest
from PIL import Image, ImageCms

from retinex_stream import OptionError, enhance
from tests.support import media
from tests.support.photos import NOISE, SMOOTH, shown


@pytest.mark.parametrize("suffix", [".png", ".TIF"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "LA", "P", "1"])
def test_every_kind_of_still_is_unchanged(tmp_path, mode, suffix):
    given, written = tmp_path / "in.png", tmp_path / f"out{suffix}"
    Image.fromarray(NOISE).convert(mode).save(given)
    media.copy(given, written)
    assert np.array_equal(shown(written, "RGBA"), shown(given, "RGBA"))


@pytest.mark.parametrize("suffix", [".png", ".tiff"])
@pytest.mark.parametrize("pixels", ["rgb48be", "rgba64be", "gray16be"])
def test_sixteen_bits_are_kept(tmp_path, pixels, suffix):
    fine = f"{media.PICTURE} -frames:v 1 -vf format=gbrap16le,gblur=3,format={pixels}"
    given, written = media.make(tmp_path / "in.png", fine), tmp_path / f"out{suffix}"
    media.copy(given, written)
    before, after = (
        media.ffmpeg("-i", p, f"-pix_fmt {pixels} -f rawvideo -") for p in (given, written)
    )
    assert before[::2] != before[1::2]
    assert after == before


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".webp", ".avif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied(tmp_path, orientation, suffix):
    given, written = tmp_path / f"in{suffix}", tmp_path / "out.jpg"
    exif = Image.Exif()
    exif[0x0112] = orientation
    SMOOTH.save(given, exif=exif, quality=98) if suffix != ".tif" else SMOOTH.save(given, exif=exif)
    media.copy(given, written)
    assert media.psnr(shown(given)[None], shown(written)[None]) >= 43


@pytest.mark.parametrize("name", ["exif_orientation6.jpg", "rgb48.png"])
def test_real_stills(tmp_path, data, name):
    given = data / "containers" / name
    media.copy(given, tmp_path / "out.png")
    assert media.psnr(media.pictures(given), media.pictures(tmp_path / "out.png")) >= 40
    media.command("enhance", given, tmp_path / "out.jpg")
    assert shown(tmp_path / "out.jpg").shape == shown(given).shape


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".avif"])
def test_the_colour_profile_is_kept(tmp_path, suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    SMOOTH.save(tmp_path / "in.jpg", icc_profile=profile)
    media.copy(tmp_path / "in.jpg", tmp_path / f"out{suffix}")
    with Image.open(tmp_path / f"out{suffix}") as image:
        assert image.info["icc_profile"] == profile


def test_a_still_is_enhanced_as_by_the_python_api(tmp_path):
    dark = np.dstack([np.asarray(SMOOTH) // 8, np.asarray(SMOOTH)[..., 0]])
    Image.fromarray(dark).save(tmp_path / "in.png")
    media.command("enhance", tmp_path / "in.png", tmp_path / "out.png")
    assert np.array_equal(shown(tmp_path / "out.png", "RGBA"), enhance(dark))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".mp4"])
def test_a_single_pixel(tmp_path, suffix):
    Image.new("RGB", (1, 1), (200, 100, 50)).save(tmp_path / "in.png")
    media.copy(tmp_path / "in.png", tmp_path / f"out{suffix}", "--compare")
    assert np.allclose(media.pictures(tmp_path / f"out{suffix}"), (200, 100, 50), atol=4)


@pytest.mark.parametrize("name", ["frames", "frames/f*.png", "frames/f%d.png"])
def test_a_sequence_is_read_in_natural_order(tmp_path, name):
    (tmp_path / "frames").mkdir()
    for number in range(1, 13):
        Image.new("RGB", (16, 16), (20 * number,) * 3).save(tmp_path / f"frames/f{number}.png")
    media.copy(tmp_path / name, tmp_path / "out.mp4", "--fps", 10, "--crf", 0)
    assert np.allclose(media.pictures(tmp_path / "out.mp4")[:, 0, 0, 0], range(20, 241, 20), atol=1)
    assert np.allclose(media.frame_times(tmp_path / "out.mp4"), np.arange(12) / 10)


def test_a_sequence_is_written_and_replaced_whole(tmp_path):
    given, pattern = media.make(tmp_path / "in.mp4"), tmp_path / "out/%03d.png"
    media.copy(given, pattern, "--duration", 0.4)
    written = np.array([shown(path) for path in sorted(pattern.parent.iterdir())])
    assert np.array_equal(media.pictures(given)[:10], written)
    media.copy(given, pattern, "--duration", 0.08, "-y")
    assert sorted(path.name for path in pattern.parent.iterdir()) == ["001.png", "002.png"]
    with pytest.raises(OptionError, match="is the input"):
        media.copy(pattern.parent, pattern, "-y")


def test_a_video_does_not_fit_in_one_still(tmp_path):
    with pytest.raises(OptionError, match=r"out-%04d\.png"):
        media.copy(media.make(tmp_path / "in.mp4"), tmp_path / "out.png")
    assert [path.name for path in tmp_path.iterdir()] == ["in.mp4"]
