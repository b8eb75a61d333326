"""The parts of `preview` that need no window."""

import shlex
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from retinex_stream import Enhancer, Frame, open_live, resolve_settings
from retinex_stream.apps.preview import dials
from retinex_stream.apps.preview.pause import PauseGate
from retinex_stream.apps.preview.recording import Recording
from retinex_stream.apps.preview.saving import save_preset
from retinex_stream.engine.tuner import Tuner
from retinex_stream.methods import METHODS
from retinex_stream.sinks.live.window.keys import COMMANDS
from tests.support import scenes
from tests.support.live import flat_frame


def test_a_dial_stays_in_the_declared_range_and_says_where_it_is():
    tuner = Tuner(resolve_settings(options={"brightness": 2.6}))
    said = [dials.turn(tuner, "brightness", step) for step in (1, 1, -1)]
    assert said == ["brightness +2.85", "brightness +3.00", "brightness +2.75"]


@pytest.mark.parametrize("method", ["night", "balance"])
def test_every_key_turns_its_option_or_says_that_the_method_lacks_it(method):
    for command in (each for each in COMMANDS.values() if each.action == "turn"):
        declared = resolve_settings(method).options
        middle = {command.option: 0.5} if command.option in declared else {}
        tuner = Tuner(resolve_settings(method, None, middle))
        said = dials.turn(tuner, command.option, command.amount)
        if middle:
            assert np.sign(tuner.settings.options[command.option] - 0.5) == command.amount
        else:
            assert said == f"{method} has no {command.option.replace('_', ' ')} setting"


def test_a_paused_frame_looks_as_it_did_in_playing_and_follows_the_settings():
    pictures = scenes.filmed([scenes.photo(mean=14, height=64, width=96)] * 12)
    frames = tuple(map(Frame.from_array, pictures))
    playback, times = SimpleNamespace(held=(), interval=1 / 30), iter(range(100))
    gate, enhancer = PauseGate(playback, 1), Enhancer()

    def shown(frame):
        stamped = replace(frame, pts=next(times), time_base=Fraction(1, 30))
        result, _ = gate.enhance(enhancer, stamped)
        assert result.pts == stamped.pts
        return result.to_array().astype(int)

    def in_playing(count, **options):
        return scenes.played(Enhancer(**options), pictures[:count])[-1]

    for frame in frames[:11]:
        shown(frame)
    playback.held = frames[:11]
    for _ in range(20):
        assert np.abs(shown(frames[10]) - in_playing(11)).max() <= 1
    playback.held = frames
    assert np.abs(shown(frames[11]) - in_playing(12)).max() <= 1
    enhancer.brightness = -1
    wanted, alone = in_playing(12, brightness=-1), Enhancer(brightness=-1)(pictures[11]).astype(int)
    assert np.abs(shown(frames[11]) - wanted).mean() < 0.5 * np.abs(alone - wanted).mean()


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_preset_gives_the_same_settings(method, tmp_path):
    settings = resolve_settings(method, None, {"strength": 0.7})
    assert resolve_settings(preset=save_preset(settings, tmp_path, ["demo"], [])) == settings


def test_the_printed_command_holds_no_password(tmp_path, capsys):
    names = ["rtsp://admin:hunter2@192.0.2.10/live", "recording.mp4"]
    path = save_preset(resolve_settings(), tmp_path, names, ["--transport=tcp"])
    notice, line = capsys.readouterr().err.splitlines()
    assert "password in place of ***" in notice
    masked = names[0].replace("hunter2", "***")
    assert shlex.split(line)[-5:] == [masked, "recording.mp4", "-p", str(path), "--transport=tcp"]


def test_a_recording_that_fails_ends_alone_and_the_next_one_works(tmp_path):
    folder, said, frame = tmp_path / "takes", [], flat_frame(20, 0)
    recording = Recording(open_live("demo"), folder, said.append)
    recording.toggle()
    folder.rmdir()
    folder.touch()  # a file stands where the folder was
    recording.write(frame, frame)
    assert not recording.is_on
    folder.unlink()
    recording.toggle()
    recording.write(frame, frame)
    recording.close(True)
    assert [text.split()[0] for text in said] == ["The", "Saved"]
    assert len(list(folder.glob("*.mp4"))) == 1
