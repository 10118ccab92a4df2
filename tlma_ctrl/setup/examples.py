"""The example configs that `init` writes."""

import os
import re
import shlex
from pathlib import Path

from tlma_ctrl.errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent
# Inside the package once installed; beside it in a checkout.
EXAMPLES = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.yaml"))


def _needed_files(config: str) -> list[Path]:
    """Return the files that a config names outside its comments, and the files that those import."""
    words = re.findall(r"[\w.]+", re.sub("#.*", "", config))
    named = [path for path in sorted(EXAMPLES.iterdir()) if path.name in words and path.is_file()]
    imported = [name for path in named for name in re.findall(r"(?m)^from (\w+) import", path.read_text("utf-8"))]
    return named + [path for name in imported if (path := EXAMPLES / f"{name}.py").is_file()]


def next_command(config: Path) -> str:
    """Return the command to try first on an example that was written: the first that its opening comment shows."""
    shown = re.search(r"^#   (tlma-ctrl .*)", config.read_text(encoding="utf-8"), re.MULTILINE)
    command = (shown[1] if shown else "tlma-ctrl plan").replace(" --config lab.yaml", "")
    return command if config == Path("lab.yaml") else f"{command} --config {shlex.quote(config.as_posix())}"


def write_example(folder: str | os.PathLike[str] = ".", example: str = "lab") -> list[Path]:
    """Write an example as lab.yaml, with the files that it needs. Returns the files; it overwrites none."""
    folder = Path(folder)
    if example not in example_names():
        raise InputError(f"there is no example {example!r}{suggest(example, example_names())}")
    text = (EXAMPLES / f"{example}.yaml").read_bytes()
    files = {folder / "lab.yaml": text}
    files |= {folder / path.name: path.read_bytes() for path in _needed_files(text.decode())}
    try:
        if taken := [str(path) for path, data in files.items() if path.exists() and path.read_bytes() != data]:
            raise InputError(
                f"{' and '.join(taken)} would be overwritten; name another folder, as in `tlma-ctrl init new`"
            )
        folder.mkdir(parents=True, exist_ok=True)
        for path, data in files.items():
            path.write_bytes(data)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Name another folder") from error
    return list(files)
