import json
import socket
import subprocess

import numpy as np
import psutil
import pytest

from retinex_stream.apps.batch.recipe import BatchRecipe
from retinex_stream.apps.batch.tasks import Job, attempt, enhance_or_cut
from retinex_stream.engine.settings import resolve_settings
from tests.support import media
from tests.support.dask_cluster import Cluster, wait_for
from tests.support.system import COMMAND, run

pytest.importorskip("distributed")

# The light drifts all the time, so a part that started cold would show at its seam.
DRIFTING = (
    "-f lavfi -i testsrc2=s=96x64:r=15:d=24,gblur=2,format=yuv420p,"
    "geq=16+(p(X\\,Y)-16)*(0.14+0.09*sin(T)):128+(p(X\\,Y)-128)/8:128+(p(X\\,Y)-128)/8"
)


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as running:
        yield running


def test_a_split_file_matches_a_whole_run(tmp_path, cluster):
    cluster.add_workers(2)
    sound = media.SOUND.replace("d=2", "d=24").replace("300", "70")
    given = media.make(tmp_path / "in/a.mp4", f"{DRIFTING} {sound} -g 15 -crf 5")
    split, whole, report = tmp_path / "out/a.mp4", tmp_path / "whole.mp4", tmp_path / "report.json"
    flags = ("--scheduler", cluster.address, "--split", 5, "--crf", 0, "--report", report)
    result = run("batch", given, "--out", split.parent, *flags)
    assert result.returncode == 0, result.stderr
    assert json.loads(report.read_text())["files"][0]["parts"] == 5
    media.command("enhance", given, whole, "--crf", 0)
    assert np.array_equal(media.frame_times(split), media.frame_times(whole))
    assert np.array_equal(media.sound(split)[0], media.sound(given)[0])
    assert abs(media.sound_delay(given, split)) <= 0.001
    levels = [media.pictures(path, "null", "gray").mean(axis=(1, 2, 3)) for path in (split, whole)]
    assert np.abs(np.diff(levels[0] - levels[1])).max() <= 1
    assert np.abs(levels[0] - levels[1]).max() <= 1


def test_a_killed_worker_loses_nothing(tmp_path, cluster):
    victim, _ = cluster.add_workers(2)
    clip = media.make(tmp_path / "in/0.mp4", "-f lavfi -i testsrc2=s=64x48:d=40 -preset ultrafast")
    for number in (1, 2, 3):
        clip.with_stem(str(number)).write_bytes(clip.read_bytes())
    out = tmp_path / "out"
    command = [*COMMAND, "batch", clip.parent, "--out", out, "--scheduler", cluster.address]
    with subprocess.Popen([*command, "--strength", "0"], stderr=subprocess.PIPE) as batch:
        open_files = psutil.Process(victim.pid).open_files
        wait_for(lambda: any(".partial" in file.path for file in open_files()))
        victim.kill()
        assert all(len(media.frame_times(path)) == 1000 for path in out.glob("*.mp4"))
        said = batch.communicate(timeout=200)[1]
    assert batch.returncode == 0, said
    assert [len(media.frame_times(path)) for path in out.rglob("*.mp4")] == [1000] * 4


@pytest.mark.parametrize(
    ("preload", "words"),
    [
        ("import retinex_stream; retinex_stream.__version__ = '0.0.1'", "has retinex-stream 0.0.1"),
        ("import sys; sys.modules['retinex_stream'] = None", "has no retinex-stream"),
    ],
)
def test_a_worker_with_another_version_is_named(tmp_path, cluster, preload, words):
    (tmp_path / "other.py").write_text(preload)
    cluster.add_workers(1, "--preload", tmp_path / "other.py")
    given = media.make(tmp_path / "in/a.mp4")
    result = run("batch", given, "--out", tmp_path / "out", "--scheduler", cluster.address)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert "the worker tcp://127.0.0.1" in result.stderr
    assert words in result.stderr


@pytest.mark.skipif(not psutil.LINUX, reason="needs /proc")
def test_a_worker_that_cannot_see_the_files_is_named(tmp_path, cluster):
    cluster.add_workers(1)
    media.make(tmp_path / "in/a.mp4")
    given = (
        "/proc/self/cwd/in/a.mp4"  # there for the batch, and not for a worker that runs elsewhere
    )
    result = run("batch", given, "--out", "out", "--scheduler", cluster.address, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert f"cannot see {given}; mount" in result.stderr


def test_a_worker_that_joins_late_checks_itself(tmp_path):
    parts = (tmp_path / "a.mp4", tmp_path / "b.mp4", tmp_path, BatchRecipe(resolve_settings()))
    assert "cannot see" in attempt(enhance_or_cut, Job(*parts), 0).error
    assert "install version 9" in attempt(enhance_or_cut, Job(*parts, version="9"), 0).error


def test_losing_the_scheduler_gets_one_line(tmp_path, cluster):
    given = media.make(tmp_path / "in/a.mp4")
    command = [*COMMAND, "batch", given, "--out", tmp_path / "out", "--scheduler", cluster.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as batch:
        assert "has no workers; waiting" in batch.stderr.readline()
        cluster.client.close()
        cluster.scheduler.kill()
        said = batch.communicate(timeout=100)[1]
    assert (batch.returncode, said.count("\n")) == (1, 1), said
    assert "lost the scheduler" in said


def test_an_absent_scheduler_gets_one_line(tmp_path):
    given = media.make(tmp_path / "in/a.mp4")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = run("batch", given, "--out", tmp_path / "out", "--scheduler", address)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert "no Dask scheduler answers" in result.stderr
