import os
import shutil
import signal

import pytest
from hypothesis import HealthCheck, settings

from firmware_protocol.toolchain import ToolMissing, build
from simulators.tlma.chip import Chip

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--rig-config", help="Run the conformance suite on this lab.yaml's real rig. IT HOMES AND MOVES IT."
    )
    parser.addoption("--rig-port", action="append", help="The port for --rig-config, as for `execute --port`.")


def skip_outside_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(f"CI must not skip this: {reason}")
    pytest.skip(reason)


@pytest.fixture(scope="session")
def firmware():
    try:
        built = build(warnings_are_errors=True)
        Chip(built.image)
    except ToolMissing as missing:
        skip_outside_ci(str(missing))
    return built


@pytest.fixture(scope="session")
def tool():
    return lambda name: shutil.which(name) or skip_outside_ci(f"{name} is not installed")


@pytest.fixture(autouse=True)
def known_rigs(tmp_path_factory, monkeypatch):
    """No test sees the rigs of another, or of whoever runs the tests."""
    path = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("TLMA_CTRL_STATE", str(path))
    return path


@pytest.fixture(autouse=True)
def ctrl_c_works():
    """A background job starts with SIGINT ignored, and hands that down to what it runs."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
