import pytest

from tests.support.window import virtual_screen


@pytest.fixture(scope="session")
def display():
    with virtual_screen() as environment:
        yield environment
