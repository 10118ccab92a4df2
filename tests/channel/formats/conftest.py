import pytest


@pytest.fixture(autouse=True)
def in_an_empty_folder(folder):
    """The configs here name their files without a folder."""
