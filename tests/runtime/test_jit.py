import os
import subprocess
import sys

START = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
"""
SCRIPT = """
from retinex_stream.kernels.quantiles import quantile_pairs
print(round(quantile_pairs(np.arange(101, dtype="f4")[None, None], 0.1, 0.9)[1, 0]))
"""


def use_a_kernel(cache, prelude=""):
    environment = {**os.environ, "RETINEX_CACHE_DIR": str(cache), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-c", START + prelude + SCRIPT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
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
from retinex_stream.kernels.colour import mix
for kind in ("u1", "u2"):
    result = np.empty((1, 3), kind)
    mix(np.full_like(result, 2), np.full_like(result, 8), 1, 0, 0.5, 255, result, 0, 1)
    assert (result == 5).all()
"""
    use_a_kernel(tmp_path, prelude)
    first, second = tmp_path.rglob("mix_*.kernel")
    second.write_bytes(first.read_bytes())
    assert "compiling kernels" in use_a_kernel(tmp_path, prelude)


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
