import pytest


@pytest.fixture(autouse=True)
def pure_python_visa(monkeypatch):
    """Whatever VISA library this computer has stays out of the tests."""
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
