"""`methods` and `bench`."""

import json

import pytest

from retinex_stream.methods import METHODS
from tests.support.system import run


def test_methods_says_which_run_live():
    rows = dict(line.split()[:2] for line in run("methods").stdout.splitlines()[: len(METHODS)])
    assert list(rows) == list(METHODS)
    assert (rows["night"], rows["pde3d"], rows["land"]) == ("live", "files", "slow")


def test_methods_shows_a_methods_options():
    assert "threshold=4  (0 to 255 levels)" in run("methods", "pde").stdout


def test_bench_reports_each_method_and_size():
    sizes = ["--size", "64x48", "--size", "97x55"]
    done = run("bench", "-m", "night", "-m", "pde3d", *sizes, "--rounds", "1", "--json")
    results = json.loads(done.stdout)["results"]
    assert [(row["method"], row["frame"], row["width"]) for row in results] == [
        (method, frame, width)
        for width in (64, 97)
        for method, frame in (("night", "YUV"), ("pde3d", "YUV"))
    ]
    assert all(row["ms"] * row["fps"] == pytest.approx(1000, rel=0.03) for row in results)
    table = run("bench", "-m", "msrcr", "--set", "couple=3x3", "--rgb", *sizes[:2]).stdout
    assert "msrcr 3x3" in table and "RGB 64x48" in table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["methods", "nite"], "did you mean 'night'"),
        (["presets", "drivr"], "did you mean 'driver'"),
        (["bench", "--size", "big"], "--size is 'big'"),
        (["bench", "--size", "30000x30000"], "over the limit"),
        (["demo", "--set", "brightness"], "key=value"),
    ],
)
def test_wrong_usage_gets_one_line(arguments, message):
    done = run(*arguments)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
