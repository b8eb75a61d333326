import pytest

from retinex_stream.core.errors import OptionError
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.engine.tuner import Tuner
from retinex_stream.methods import method_names
from retinex_stream.sources.inputs import open_live
from tests.support.rtsp import wait_until


def test_the_starting_settings_stay_on_offer():
    assert Tuner(resolve_settings()).preset == "default"
    assert Tuner(resolve_settings(preset="evs")).preset == "evs"
    tuner = Tuner(resolve_settings(options={"strength": 0.37}))
    for _ in tuner.presets:
        tuner.next_preset()
    assert (tuner.preset, tuner.strength) == ("custom", 0.37)


def test_methods_come_round_and_the_last_choice_reaches_the_pipeline():
    tuner = Tuner(resolve_settings())
    pipeline = tuner.connect(open_live("demo"), [])
    tuner.strength = 0.4
    first, seen = pipeline.enhancer, set()
    for _ in method_names(live_only=True):
        tuner.next_method()
        seen.add(tuner.settings.method)
    assert seen == set(method_names(live_only=True))
    wait_until(
        lambda: pipeline.enhancer is not first and pipeline.enhancer.method == first.method, 200
    )
    assert pipeline.enhancer.strength == 0.4


def test_a_file_is_no_preset(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("strength = 0.1")
    with pytest.raises(OptionError, match="no preset"):
        Tuner(resolve_settings()).choose_preset(str(path))


def test_a_preset_that_looks_ahead_is_not_offered_and_is_refused_by_name():
    tuner = Tuner(resolve_settings())
    assert "best" not in tuner.presets
    with pytest.raises(OptionError, match="cannot run live; choose a preset other than best"):
        tuner.choose_preset("best")
    assert tuner.preset == "default"


def test_an_update_or_a_preset_of_the_same_method_keeps_the_running_enhancer():
    tuner = Tuner(resolve_settings())
    pipeline = tuner.connect(open_live("demo"), [])
    running = pipeline.enhancer
    tuner.update(brightness=0.5, denoise=0.2)
    assert (running.brightness, running.denoise) == (0.5, 0.2)
    assert tuner.settings == resolve_settings(options={"brightness": 0.5, "denoise": 0.2})
    tuner.choose_preset("cctv")
    assert pipeline.enhancer is running
    assert repr(running) == repr(resolve_settings(preset="cctv").enhancer())


def test_an_update_during_a_switch_reaches_the_new_enhancer():
    tuner = Tuner(resolve_settings(preset="evs"))
    pipeline = tuner.connect(open_live("demo"), [])
    tuner.choose_preset("default")
    tuner.update(brightness=1)
    wait_until(lambda: pipeline.enhancer.method == "night", 200)
    wait_until(lambda: pipeline.enhancer.brightness == 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"gain": 2}, "unknown option 'gain'"), ({"lookahead": 4}, "cannot run live")],
)
def test_a_refused_update_changes_nothing(change, words):
    tuner = Tuner(resolve_settings())
    with pytest.raises(OptionError, match=words):
        tuner.update(strength=0.5, **change)
    assert tuner.settings == resolve_settings()
