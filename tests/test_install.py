"""The set-up script, the declared versions and the Dockerfile."""

import re
import runpy
import shlex
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
INSTALL = runpy.run_path(str(ROOT / "scripts" / "install.py"))


def declared(name):
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    return next(one.specifier for one in map(Requirement, lines) if one.name == name)


def test_the_declared_ranges_are_those_that_the_code_is_written_for():
    versions = ["18.1.0", "18.1.1", "19.0.0", "20.0.0"]
    assert list(declared("av").filter(versions)) == versions[1:3]
    allowed = [(0, minor) for minor in range(100) if f"0.{minor}" in declared("numba")]
    assert (allowed[0], allowed[-1]) == ((0, 61), (0, 68))  # those that the compiler is tried on


@pytest.mark.parametrize(
    ("version", "platform", "words"),
    [
        ((3, 10), "linux-x86_64", "Python 3.10 is not supported; use Python 3.11 to 3.14"),
        ((3, 15), "win-amd64", "Python 3.15 is not supported"),
        ((3, 12), "win-arm64", "Windows on ARM"),
        ((3, 11), "linux-armv7l", "32-bit"),
        ((3, 11), "win32", "32-bit"),
        ((3, 14), "macosx-10.15-universal2", "^$"),
        ((3, 11), "linux-aarch64", "^$"),
    ],
)
def test_a_system_without_wheels_is_named(version, platform, words):
    assert re.search(words, INSTALL["why_unsupported"](version, platform))


def test_set_up_takes_only_wheels_and_explains_their_lack(monkeypatch, tmp_path):
    commands = []
    monkeypatch.setenv("RETINEX_VENV", str(tmp_path))
    monkeypatch.setattr(sysconfig, "get_platform", lambda: "win-arm64")
    monkeypatch.setattr(
        subprocess, "call", lambda line, **_: commands.append(line) or "pip" in line
    )
    with pytest.raises(SystemExit, match=r"^error: pyFFTW has no wheel for Windows on ARM"):
        INSTALL["main"]("raw,cluster")
    assert commands[0] == [sys.executable, "-m", "venv", tmp_path]
    assert commands[1][-4:] == ["--only-binary", ":all:", "-e", ".[raw,cluster]"]


def test_the_dockerfile_copies_what_exists_and_runs_unprivileged_with_a_cache_volume():
    text = (ROOT / "configs" / "Dockerfile").read_text("utf-8").replace("\\\n", "")
    steps = [shlex.split(line) for line in text.splitlines() if line[:1].isupper()]
    copied = [name for step in steps if step[0] == "COPY" for name in step[1:-1]]
    assert "pyproject.toml" in copied
    assert all((ROOT / name).exists() for name in copied)
    last = {step[0]: step[-1] for step in steps}
    assert int(last["USER"].partition(":")[0]) > 0
    assert last["ENV"] == f"RETINEX_CACHE_DIR={last['VOLUME']}"
