import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from retinex_stream.core import install


def test_the_extras_are_those_that_the_project_declares():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    declared = project["project"]["optional-dependencies"]
    packages = {extra: lines[0].partition(">=")[0] for extra, lines in declared.items()}
    assert packages == install.EXTRAS | {"dev": packages["dev"]}


@pytest.mark.skipif(sys.platform == "win32", reason="its shell quotes differently")
@pytest.mark.parametrize("installer", ["pip", "uv", "pipx"])
def test_the_line_names_the_environment_that_is_running(installer, tmp_path, monkeypatch):
    prefix = tmp_path / "my venv"
    prefix.mkdir()
    python = str(prefix / "bin" / "python")
    if installer == "pipx":
        (prefix / "pipx_metadata.json").touch()
    if installer == "pip":
        (prefix / "pip.py").touch()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "prefix", str(prefix))
        patch.setattr(sys, "executable", python)
        patch.setattr(sys, "path", [str(prefix)])
        patch.delitem(sys.modules, "pip", raising=False)
        line = install.install_line("cluster")
    start = {
        "pip": [python, "-m", "pip", "install"],
        "uv": ["uv", "pip", "install", "--python", python],
        "pipx": ["pipx", "inject", "my venv"],
    }
    assert shlex.split(line) == [*start[installer], "dask[distributed]"]
