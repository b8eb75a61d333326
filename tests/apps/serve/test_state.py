import pytest

from retinex_stream.apps.serve.changes import Change
from retinex_stream.apps.serve.config import read_config
from retinex_stream.apps.serve.state import StateFile
from retinex_stream.core.errors import OptionError
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.engine.tuner import Tuner

SAVED = """version = 1
[cameras.yard]
configured = "a"
preset = "cctv"
options.strength = 0.4
"""


def restored(path, **fingerprints):
    tuners = {name: Tuner(resolve_settings()) for name in fingerprints}
    state = StateFile(path, fingerprints)
    state.restore(tuners)
    return state, tuners


@pytest.fixture
def path(tmp_path):
    (tmp_path / "state.toml").write_text(SAVED)
    return tmp_path / "state.toml"


def test_version_1_is_read_and_left_as_it_is(path):
    yard = restored(path, yard="a")[1]["yard"]
    assert (yard.preset, yard.strength) == ("cctv", 0.4)
    assert path.read_text() == SAVED


def test_an_edit_wins_for_good_and_a_camera_that_is_left_out_keeps_its_changes(path):
    state, _ = restored(path, door="d")
    state.note("door", Change(options={"strength": 0.1}))
    state.save()
    assert restored(path, yard="a")[1]["yard"].strength == 0.4
    assert restored(path, yard="edited")[1]["yard"].strength == 1
    tuners = restored(path, yard="a", door="d")[1]
    assert (tuners["yard"].strength, tuners["door"].strength) == (1, 0.1)


@pytest.mark.parametrize(
    "damaged",
    [b"", b"\0" * 99, SAVED[:30].encode(), b"version = 2", b"version = 1\ncameras = 3"]
    + [SAVED.replace("0.4", value).encode() for value in ("7", "1979-05-27", "{a = 1}", "nan")],
)
def test_a_damaged_file_is_named_and_set_aside_whole(path, damaged, caplog):
    for aside in ("state.toml.damaged", "state.toml.damaged-2"):
        path.write_bytes(damaged)
        yard = restored(path, yard="a")[1]["yard"]
        assert (yard.preset, yard.strength) == ("default", 1)
        assert path.with_name(aside).read_bytes() == damaged
        assert aside in caplog.text
    restored(path, yard="a")
    assert len(list(path.parent.iterdir())) == 3


def test_one_damaged_camera_leaves_the_others_their_changes(path):
    path.write_text(SAVED + '[cameras.door]\nconfigured = "d"\npreset = "gone"')
    for _ in range(2):
        assert restored(path, yard="a", door="d")[1]["yard"].strength == 0.4


def test_a_failure_to_write_is_said_and_spares_the_old_file(path):
    state, _ = restored(path, yard="a")
    (blocker := path.with_name("state.toml.partial")).mkdir()
    state.note("yard", Change(preset="driver"))
    state.save()
    assert "a restart undoes changes" in state.trouble
    assert path.read_text() == SAVED
    blocker.rmdir()
    state.save()
    yard = restored(path, yard="a")[1]["yard"]
    assert (state.trouble, yard.preset, yard.strength) == ("", "driver", 1)


def test_only_an_edit_of_the_camera_or_of_the_filters_flags_changes_its_fingerprint(tmp_path):
    def fingerprint(text, name="cameras.toml", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"[cameras.a]\n{text}")
        return read_config(tmp_path / name)[1]["a"].overridden({}, options).fingerprint

    first = fingerprint('input = "a.mp4"\nstrength = 0.5')
    assert fingerprint("strength=0.5 # half\ninput='a.mp4'", "moved/cameras.toml") == first
    assert fingerprint('input = "a.mp4"\nstrength = 0.6') != first
    assert fingerprint('input = "a.mp4"\nstrength = 0.5', strength=0.2) != first


@pytest.mark.parametrize("name", ["cameras.toml", "./mine.toml", "."])
def test_the_state_file_cannot_be_one_of_the_users_own(tmp_path, name):
    text = f'state = "{name}"\n[cameras.a]\ninput = "demo"\npreset = "mine.toml"'
    (tmp_path / "cameras.toml").write_text(text)
    with pytest.raises(OptionError, match=r'write state = "state\.toml"'):
        read_config(tmp_path / "cameras.toml")
