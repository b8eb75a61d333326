import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# What `--quick` runs: the picture engine, the released surface, and a little of each command.
# It leaves out what waits for a camera, a browser, a window or a cluster.
QUICK = """
    apps/batch/test_lookahead.py apps/preview apps/serve/test_config.py
    cli/test_enhance_outputs.py cli/test_enhance_stills.py cli/test_listings.py
    core engine kernels media/test_urls.py methods/night methods/test_contract.py release
    runtime/test_every_kernel.py runtime/test_routine.py runtime/test_workers.py
    sinks/live/test_retention.py sinks/test_guarded.py
    sources/live/test_pacing.py sources/live/test_timeline.py sources/test_playback.py stages
    test_conventions.py test_imports.py
"""


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Run only the selection for daily work.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    places = [Path(__file__).parent / name for name in QUICK.split()]
    if missing := [str(place) for place in places if not place.exists()]:
        raise pytest.UsageError(f"QUICK in tests/conftest.py lists what has moved: {missing}")
    chosen = {
        item
        for item in items
        if any(map(item.path.is_relative_to, places)) and "data" not in item.fixturenames
    }
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]


@pytest.fixture(scope="session")
def data():
    """The folder of real clips and photos, which is not part of the repository."""
    folder = os.environ.get("RETINEX_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RETINEX_TEST_DATA does not name the folder of real test data")
    return Path(folder).resolve()
