"""Sets up .venv beside this file and runs one task in it: demo, test or lint. Needs only Python 3.11 or later."""

import argparse
import contextlib
import itertools
import os
import subprocess
import sys
import tomllib
import venv
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent
LOWEST = "--lowest" in sys.argv
VENV = ROOT / (".venv-lowest" if LOWEST else ".venv")
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")


def run(tool: str, *arguments: str, folder: Path = ROOT) -> None:
    print("$", tool, *arguments, flush=True)
    if code := subprocess.run([TOOLS / tool, *arguments], cwd=folder, check=False).returncode:
        sys.exit(code)


def lowest_versions(project: str) -> list[str]:
    """Return each requirement that has a lower bound, pinned to that bound."""
    table = tomllib.loads(project)["project"]
    wanted = itertools.chain(table["dependencies"], *table["optional-dependencies"].values())
    return [each.replace(">=", "==") for each in wanted if ">=" in each]


def set_up(requirement: str) -> None:
    marker, project = VENV / f"installed {requirement}.toml", (ROOT / "pyproject.toml").read_text("utf-8")
    if not marker.exists() or marker.read_text("utf-8") != project:
        venv.create(VENV, with_pip=True)
        options = ["--quiet", "--disable-pip-version-check", "--no-compile"]
        pins = lowest_versions(project) if LOWEST else []
        run("python", "-m", "pip", "install", *options, "--editable", requirement, *pins)
        marker.write_text(project, "utf-8")


@contextlib.contextmanager
def simulated_rig(folder: Path) -> Iterator[list[str]]:
    """Serve the folder's rig, and yield the arguments that point a command at it."""
    if os.name == "nt":
        yield ["--dry-run"]
        return
    arguments = ["simulate", "--link", "rig", "--trace", "trace.jsonl", "--speed", "2"]
    print("$ tlma-ctrl", *arguments, "&", flush=True)
    with subprocess.Popen([TOOLS / "tlma-ctrl", *arguments], cwd=folder, stdout=subprocess.PIPE) as simulator:
        try:
            if simulator.stdout:
                simulator.stdout.readline()  # it is listening
            yield ["--port", "rig"]
        finally:
            simulator.terminate()


def example(folder: Path, name: str) -> Path:
    if not (folder / "lab.yaml").exists():
        run("tlma-ctrl", "init", str(folder.relative_to(ROOT)), "--example", name)
    return folder


def drive_and_report(folder: Path, *command: str) -> None:
    with simulated_rig(folder) as arguments:
        run("tlma-ctrl", *command, *arguments, folder=folder)
    log = max(folder.glob("runs/*.jsonl"), key=lambda path: path.stat().st_mtime)
    run("tlma-ctrl", "report", str(log.relative_to(folder)), "--out", "report.html", folder=folder)


def demo() -> None:
    """Drive a simulated rig, from a channel file and then from a radio alone, and compare the kinds of array."""
    set_up(".")
    folder = example(ROOT / "demo", "lab")
    run("tlma-ctrl", "plan", "--config", "lab.yaml", "--plot", "plan.png", folder=folder)
    drive_and_report(folder, "execute")
    drive_and_report(example(folder / "radio", "radio"), "adapt", "--concurrent")
    run("tlma-ctrl", "compare", "--dry-run", "--concurrent", folder=folder / "radio")
    print(f"Open plan.png, report.html and radio/report.html in {folder}")
    print(f"The figure that compares the kinds of array is {folder / 'radio' / 'compare' / 'compare.png'}")


def test() -> None:
    set_up(".[test]")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core
    run("python", "-m", "pytest", "--quiet", "--numprocesses", "auto", "--maxprocesses", "8")


def lint() -> None:
    set_up(".[dev]")
    run("ruff", "check", ".")
    run("ruff", "format", "--check", ".")
    run("mypy")
    run("lint-imports")


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (demo, test, lint)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--lowest", action="store_true", help="use the lowest versions that pyproject.toml allows")
    tasks[parser.parse_args().task]()
