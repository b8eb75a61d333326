"""What was written against a release, or by it, keeps working. Additions are welcome."""

import json
import os
import shutil
import socket
from pathlib import Path

import pytest

import retinex_stream
from tests.release import surface
from tests.support import media
from tests.support.rtsp import wait_until
from tests.support.served import Served, next_part, pixels

FIRST, SECOND = RELEASES = [Path(__file__).with_name(name) for name in ("0.1.0", "f5a7154")]
INPUTS_MODIFIED = 1_700_000_000  # Git keeps no times
OFF = ["--strength", 0]
BATCHES = {  # each finished folder, and the flags that made it
    "0.1.0/plain": OFF,
    "0.1.0/shipped": [*OFF, "-p", "cctv", "--crf", 30, "--no-audio"],
    "0.1.0/own": [*OFF, "-p", FIRST / "preset.toml", "--set", "shadows=1.1"],
    "0.1.0/other": [*OFF, "-p", "evs", "-m", "msrcp", "--scale", 2],
    "f5a7154/plain": [],
    "f5a7154/shipped": ["-p", "cctv", "--crf", 30, "--no-audio"],
    "f5a7154/webcam": ["-p", "webcam", "--denoise", 0.3, "--no-metadata"],
    "f5a7154/best": ["-p", "best"],
    "f5a7154/own": ["-p", SECOND / "preset.toml", "--set", "shadows=1.1"],
}
METRICS = [
    *("camera_live", "picture_age_seconds", "latency_seconds", "frames_read_total"),
    *("frames_enhanced_total", "frames_dropped_total", "jpegs_encoded_total", "reconnects_total"),
]


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def pinned(request):
    return json.loads((request.param / "surface.json").read_text())


def test_every_name_takes_the_same_arguments_and_needs_no_more(pinned):
    def positional(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    now = surface.callables()
    assert pinned["callables"].keys() <= now.keys()
    for name, before in pinned["callables"].items():
        assert [each for each in before if each not in now[name]] == [], name
        assert positional(now[name])[: len(positional(before))] == positional(before), name
        added = [each for each in now[name] if each not in before]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_objects_keep_their_attributes(tmp_path):
    source = retinex_stream.FileSource(FIRST / "batch/in/a.mp4")
    source.close()
    assert (source.path.name, source.frame_rate, source.sample_aspect) == ("a.mp4", 10, 1)
    assert (source.duration, source.is_still) == (pytest.approx(0.3), False)
    sink = retinex_stream.open_output(tmp_path / "a.mp4", source)
    recorder = retinex_stream.Recorder(tmp_path / "b.mp4", retinex_stream.open_live("demo"))
    assert (sink.partial, recorder.partial, recorder.path.name) == (None, None, "b.mp4")
    assert issubclass(retinex_stream.OptionError, ValueError)
    for name in ("OptionError", "SourceError", "SinkError"):
        assert issubclass(getattr(retinex_stream, name), retinex_stream.RetinexError)


def test_every_flag_is_still_taken(pinned):
    now = surface.flags()
    for command, before in pinned["flags"].items():
        assert before.items() <= now[command].items(), command


def test_every_option_still_takes_its_released_value(pinned):
    for method, before in pinned["options"].items():
        now = retinex_stream.resolve_settings(method, None, before).options
        assert before.items() <= now.items(), method


def test_presets_open():
    own = retinex_stream.resolve_settings(preset=FIRST / "preset.toml")
    parent = retinex_stream.resolve_settings(preset="cctv")
    assert own.options == parent.options | {"brightness": 0.3, "denoise": 0.6}
    own = retinex_stream.resolve_settings(preset=SECOND / "preset.toml")
    parent = retinex_stream.resolve_settings(preset="best")
    assert own.options == parent.options | {"brightness": 0.3, "lookahead": 4, "saturation": 1.2}
    for name in ("driver", "evs", "webcam"):
        assert not retinex_stream.resolve_settings(preset=name).looks_ahead


def test_a_cameras_file_is_served_on_the_same_routes_with_the_same_metrics(tmp_path):
    with Served(tmp_path, "--config", FIRST / "cameras.toml") as served:
        assert served.get("/", {"Host": "cameras.example"}).status == 200
        assert served.get("/page/main.js").status == 200
        assert served.get("/socket").status == 400  # there, and wants a WebSocket
        assert served.health()["cameras"]["side door"].keys() >= {"state", "age", "message"}
        assert pixels(served.get("/snapshot/side%20door.jpg").body).ndim == 3
        with served.open("/stream/demo.mjpg") as stream:
            assert pixels(next_part(stream)[1]).ndim == 3
        figures = {name: served.metric(name, "demo") for name in METRICS}
        assert min(figures["frames_enhanced_total"], figures["jpegs_encoded_total"]) >= 1
        assert figures["reconnects_total"] == 0


def test_a_cameras_file_that_records_and_publishes_opens_and_knows_its_old_recordings(tmp_path):
    shutil.copytree(SECOND / "recordings", tmp_path / "recordings")
    [old] = tmp_path.glob("recordings/*/*.mp4")
    os.utime(old, (INPUTS_MODIFIED, INPUTS_MODIFIED))
    passwords = {"GATE_PASSWORD": "one", "PUBLISH_PASSWORD": "two"}
    with socket.create_server(("127.0.0.1", 0)) as silent:
        text = (SECOND / "cameras.toml").read_text().replace("PORT", str(silent.getsockname()[1]))
        (tmp_path / "cameras.toml").write_text(text)
        with Served(tmp_path, "--config", "cameras.toml", env=passwords) as served:
            assert served.health()["cameras"].keys() == {"yard", "gate"}
            with served.open("/stream/yard.mp4") as stream:
                assert stream.read(8)[4:] == b"ftyp"
            wait_until(lambda: served.metric("h264_frames_encoded_total", "yard") > 0)
            assert {one.labels["output"] for one in served.samples("output_up")} == {
                "record",
                "publish",
            }
            wait_until(lambda: served.metric("output_up", "yard", output="record") == 1)
            wait_until(lambda: not old.exists())  # it is past keep_days


def rerun(name, folder, *flags):
    """Run a finished batch again on a copy. Returns the new report and a released one."""
    release, _, out = name.partition("/")
    archive = shutil.copytree(Path(__file__).with_name(release) / "batch", folder / "archive")
    for path in (archive / "in").iterdir():
        os.utime(path, (INPUTS_MODIFIED, INPUTS_MODIFIED))
    places = [archive / "in", "--out", archive / out, "--report", archive / "again.json"]
    media.command("batch", *places, "--threads", 1, *BATCHES[name], *flags)
    return [json.loads((archive / each).read_text()) for each in ("again.json", "report.json")]


@pytest.mark.parametrize("name", BATCHES)
def test_a_rerun_after_an_upgrade_skips_what_is_finished(tmp_path, name):
    report, before = rerun(name, tmp_path)
    assert [file["status"] for file in report["files"]] == ["skipped"] * 2
    assert report["version"] == before["version"]
    assert report.keys() >= before.keys()
    assert report["files"][0].keys() >= before["files"][0].keys()


@pytest.mark.parametrize(
    ("name", "change"), [("0.1.0/shipped", ["--denoise", 0.1]), ("f5a7154/shipped", OFF)]
)
def test_a_changed_setting_is_still_done_again(tmp_path, name, change):
    report, _ = rerun(name, tmp_path, *change)
    assert [file["status"] for file in report["files"]] == ["done"] * 2
