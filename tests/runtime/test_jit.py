import os
import subprocess
import sys

import pytest

from retinex_stream.runtime import machine_code

START = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
"""
SCRIPT = """
from retinex_stream.kernels.quantiles import quantile_pairs
print(round(quantile_pairs(np.arange(101, dtype="f4")[None, None], 0.1, 0.9)[1, 0]))
"""


def cached_in(cache):
    return {**os.environ, "RETINEX_CACHE_DIR": str(cache), "NUMBA_CACHE_DIR": ""}


def use_a_kernel(cache, prelude=""):
    command = [sys.executable, "-c", START + prelude + SCRIPT]
    done = subprocess.run(command, env=cached_in(cache), capture_output=True, text=True)
    assert done.stdout == "90\n", done.stderr
    return done.stderr


def test_compiling_is_announced_once_and_survives_a_damaged_cache(tmp_path):
    assert use_a_kernel(tmp_path).count("compiling kernels") == 1
    assert use_a_kernel(tmp_path) == ""
    for cached in tmp_path.rglob("*.kernel"):
        cached.write_bytes(cached.read_bytes()[:40])
    assert "compiling kernels" in use_a_kernel(tmp_path)
    assert use_a_kernel(tmp_path) == ""


def test_a_cache_whose_versions_were_swapped_is_rebuilt(tmp_path):
    prelude = """
from retinex_stream.kernels.colour import Recoding, mix
for kind in ("u1", "u2"):
    result = np.empty((1, 3), kind)
    mix(np.full_like(result, 2), np.full_like(result, 8), Recoding(1, 0, 255), 0.5, result, 0, 1)
    assert (result == 5).all()
"""
    use_a_kernel(tmp_path, prelude)
    first, second = tmp_path.rglob("mix_*.kernel")
    second.write_bytes(first.read_bytes())
    assert "compiling kernels" in use_a_kernel(tmp_path, prelude)


FILES = {
    "numbers_of": "STEP = 1\nOTHER = 1",
    "helpers": """
import numbers_of
from retinex_stream.runtime.jit import helper
from numbers_of import OTHER
@helper
def stepped(x):
    return x + numbers_of.STEP  # a comment
def unused():
    return OTHER
""",
    "program": """
from helpers import stepped
from retinex_stream.runtime.jit import kernel
@kernel
def far(x: int):
    return stepped(x)
@kernel
def near(x: int):
    return 2 * x
print(far(10), near(10))
""",
}


def test_an_edit_recompiles_the_kernels_that_reach_it_and_no_others(tmp_path):
    def after(name="program", old="", new=""):
        files[name] = files[name].replace(old, new)
        for module, text in files.items():
            (tmp_path / f"{module}.py").write_text(text)
        before = set(tmp_path.rglob("*.kernel"))
        command = [sys.executable, "-B", tmp_path / "program.py"]
        done = subprocess.run(command, env=cached_in(tmp_path), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        made = {path.name.partition("_")[0] for path in set(tmp_path.rglob("*.kernel")) - before}
        return done.stdout.strip(), made

    files = dict(FILES)
    assert after() == ("11 20", {"pack", "far", "near"})
    assert after("numbers_of", "STEP = 1", "STEP = 2") == ("12 20", {"far"})
    assert after("helpers", "x + ", "x - ") == ("8 20", {"far"})
    files["numbers_of"] += "1"
    assert after("helpers", "@helper", "# a line more\n@helper") == ("8 20", set())


def test_processes_that_fill_one_cache_at_once_lose_nothing(tmp_path):
    """Each compiles its own variant of one kernel, which one index for all of them would lose."""
    script = """
import sys
from retinex_stream.kernels.colour import Recoding, recode
for kind in sys.argv[1:]:
    result = np.empty((1, 3), "u2")
    recode(np.full((1, 3), 2, kind), Recoding(3, 1, 255), result, 0, 1)
    assert (result == 7).all()
"""
    command, kinds = [sys.executable, "-c", START + script], ["u1", "u2", "f4"]
    running = [subprocess.Popen([*command, kind], env=cached_in(tmp_path)) for kind in kinds]
    assert [process.wait() for process in running] == [0, 0, 0]
    done = subprocess.run([*command, *kinds], env=cached_in(tmp_path), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(("later", "notices"), [(1, 1), (60, 2)])
def test_compiling_that_goes_on_or_starts_again_is_announced_again(
    later, notices, monkeypatch, caplog
):
    caplog.set_level("INFO")
    monkeypatch.setattr(machine_code, "_last_notice", None)
    for now in (100, 100 + later):
        monkeypatch.setattr(machine_code, "monotonic", lambda now=now: now)
        machine_code._give_notice()
    assert caplog.text.count("compiling") == notices


def test_every_method_runs_from_the_cache_without_the_compiler():
    script = """
import numpy as np
from retinex_stream import Enhancer
from retinex_stream.methods import METHODS
frame = np.random.default_rng(0).integers(0, 40, (300, 400, 3), "u1")
for name in METHODS:
    more = {"land": {"paths": 1, "couple": "3x3"}}.get(name, {})
    list(Enhancer(name, threads=2, **more).stream([frame, frame]))
"""
    exec(script, {})
    script += "import sys; assert 'numba.np.linalg' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_kernels_run_where_no_folder_is_writable(tmp_path):
    # Permissions do not bind root, so every new file is refused instead.
    prelude = """
import sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & 3):
        raise PermissionError(13, "read-only")
sys.addaudithook(refuse)
"""
    assert "compiling kernels" in use_a_kernel(tmp_path, prelude)
    assert not list(tmp_path.iterdir())
