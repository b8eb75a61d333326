"""A finished file is known again whatever an upgrade does to options and shipped presets."""

import pytest

from retinex_stream.apps.batch.ledger import STATE_FOLDER, Ledger, stamp
from retinex_stream.apps.batch.recipe import BatchRecipe
from retinex_stream.engine.settings import Settings, resolve_settings

# Requests, with the digests that records hold of them from before the method was left out.
EARLIER = [
    (None, {}, "8497a914916c05330b70"),
    ("best", {}, "4dccdade00a4eeb4a8d1"),
    ("evs", {"strength": 0.5}, "5ec590a96601c6f1b110"),
    ("cctv", {"brightness": 0.3}, "c1a0c1c6646603706d6d"),
]


def marks(preset, given, *, method=None, upgraded=False):
    """`upgraded` gives every default another value, adds an option, and changes the method."""
    settings = resolve_settings(method, preset, given)
    if upgraded:
        options = dict.fromkeys([*settings.options, "novel"], 7) | given
        settings = Settings(method or ("land" if settings.method == "night" else "night"), options)
    keys = [*given, "method"] if method else list(given)
    return BatchRecipe(settings, preset=preset, given=keys).marks()


@pytest.fixture
def finished(tmp_path):
    """Records one output, and gives a test of whether it is finished."""

    def record(recorded):
        (tmp_path / STATE_FOLDER).mkdir()
        for name in ("in.mp4", "made.mp4"):
            (tmp_path / name).write_bytes(b"video")
        given, output = tmp_path / "in.mp4", tmp_path / "out.mp4"
        Ledger(tmp_path).publish(tmp_path / "made.mp4", output, given, stamp(given), recorded)
        return lambda asked: Ledger(tmp_path).is_finished(output, stamp(given), asked)

    return record


@pytest.mark.parametrize("is_earlier", [True, False])
@pytest.mark.parametrize(("preset", "given", "digest"), EARLIER)
def test_an_upgrade_redoes_nothing_and_another_request_does(
    finished, preset, given, digest, is_earlier
):
    recorded = marks(preset, given)
    is_finished = finished(recorded._replace(request=digest) if is_earlier else recorded)
    assert is_finished(marks(preset, given, upgraded=True))
    assert not is_finished(marks(preset, given | {"smoothing": 3.25}))
    assert not is_finished(marks("driver", given))


def test_a_method_that_the_user_chose_counts(finished):
    is_finished = finished(marks("evs", {}, method="msrcp"))
    assert is_finished(marks("evs", {}, method="msrcp", upgraded=True))
    assert not is_finished(marks("evs", {}, method="msr"))
    assert not is_finished(marks("evs", {}))
