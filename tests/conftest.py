import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real clips and photos, which is not part of the repository."""
    folder = os.environ.get("RETINEX_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RETINEX_TEST_DATA does not name the folder of real test data")
    return Path(folder).resolve()
