"""The docs say what the product does."""

import os
import re

import pytest

import tlma_ctrl
from simulators.faults import KINDS
from tests.support import ROOT, cli
from tlma_ctrl.cli import app
from tlma_ctrl.config.schema.array import Array
from tlma_ctrl.config.schema.channel import ChannelSection
from tlma_ctrl.config.schema.motors import ControllerSection, Motor
from tlma_ctrl.config.schema.optimizer import Optimizer
from tlma_ctrl.driver.states import mermaid_diagram

PATHS = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = {os.path.relpath(path, ROOT / "docs").replace(os.sep, "/"): path.read_text(encoding="utf-8") for path in PATHS}


def test_the_readmes_commands_and_the_python_example(folder, capsys):
    for line in re.findall(r"^tlma-ctrl ([^#\n]*)", PAGES["../README.md"], re.MULTILINE):
        cli(*line.split())
    assert (folder / "first.html").exists() and (folder / "plan.png").exists()
    exec(re.search(r"```python\n(.*?)```", PAGES["python.md"], re.DOTALL)[1], {})
    assert min(map(float, capsys.readouterr().out.split())) > 0


def test_the_tutorial_leads_to_a_figure(folder):
    printed = [cli(*line.split()) for line in re.findall(r"^tlma-ctrl (.*)", PAGES["tutorial.md"], re.MULTILINE)]
    assert [each.stderr for each in printed if "warning" in each.stderr] == []
    assert "Upper bound" in printed[1].stdout and (folder / "first.html").exists()
    assert b"/Type3" not in (folder / "compare" / "compare.pdf").read_bytes()


def test_every_command_and_public_name_is_documented():
    names = [command.callback.__name__ for command in app.registered_commands]
    assert [name for name in names if f"`{name}" not in PAGES["commands.md"]] == []
    assert [name for name in tlma_ctrl.__all__ if f"`{name}" not in PAGES["python.md"]] == []


def test_the_state_diagram_is_current():
    assert f"```mermaid\n{mermaid_diagram()}\n```" in PAGES["safety.md"]


def test_every_key_and_fault_is_documented():
    manual = "".join(PAGES.values())
    for model in (Array, ChannelSection, Optimizer, Motor, ControllerSection):
        assert [key for key in model.model_fields if f"`{key}`" not in manual] == []
    assert [kind for kind in KINDS if f"`{kind}`" not in PAGES["simulator.md"]] == []


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]*))?\)", PAGES[page]):
        path = (ROOT / "docs" / page).parent / target
        assert path.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text(encoding="utf-8").lower(), anchor
