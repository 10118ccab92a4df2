"""Times `plan` and `make_plan` here and in a checkout of an earlier release, in turn, so that load hits both alike."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import TLMA_CTRL

_HERE = Path(__file__).parent.parent
# It uses public names only, so that it runs on every release. Its second plan is the first that is timed.
_PLANS = """
import dataclasses, time, numpy as np, tlma_ctrl
config, rng, took_s = tlma_ctrl.load_config("lab.yaml"), np.random.default_rng(0), 0.0
for draw in range(21):
    theta, gain = rng.uniform(-0.5, 0.5, (3, 3)), rng.normal(0, 6**-0.5, (3, 3, 2)) @ [1, 1j]
    channel = tlma_ctrl.PathChannel(theta, gain, wavelength_mm=config.channel.wavelength_mm, snr_db=9.78)
    started_s = time.process_time()
    tlma_ctrl.make_plan(dataclasses.replace(config, channel=channel))
    took_s += (time.process_time() - started_s) * bool(draw)
print(took_s / 20)
"""


def _run(tree: Path, folder: str, command: list[str]) -> tuple[float, str]:
    """Return the processor time and the output of a whole process that imports tlma_ctrl from `tree`."""
    environment = os.environ | {"PYTHONPATH": str(tree.absolute())}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed in {tree}")
    return usage.ru_utime + usage.ru_stime, output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("command", "search"))
    parser.add_argument("release", type=Path, help="a checkout, as from `git worktree add ../old 9177399`")
    parser.add_argument("--runs", type=int, default=9)
    given = parser.parse_args()

    def seconds(tree: Path, folder: str) -> float:
        if given.part == "command":
            return _run(tree, folder, [*TLMA_CTRL, "plan"])[0]
        return float(_run(tree, folder, [sys.executable, "-W", "ignore", "-c", _PLANS])[1])

    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        sides = (_HERE, ours), (given.release, theirs)
        for tree, folder in sides:
            _run(tree, folder, [*TLMA_CTRL, "init", "."])
            _run(tree, folder, [*TLMA_CTRL, "plan"])  # it compiles the modules
        pairs = [[seconds(*side) for side in sides] for _ in range(given.runs)]
    now_s, then_s = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(now / then for now, then in pairs)
    print(f"{given.part}: {now_s:.3f} s here and {then_s:.3f} s in the release; the median ratio is {ratio:.2f}")


if __name__ == "__main__":
    main()
