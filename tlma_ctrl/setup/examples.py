"""The example configs that `init` writes."""

import os
from pathlib import Path

from tlma_ctrl.errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent
# Inside the package once installed; beside it in a checkout.
EXAMPLES = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.yaml"))


def write_example(folder: str | os.PathLike[str] = ".", example: str = "lab") -> list[Path]:
    """Write an example as lab.yaml, with its channel file. Returns the files; it overwrites none."""
    folder = Path(folder)
    if example not in example_names():
        raise InputError(f"there is no example {example!r}{suggest(example, example_names())}")
    text = (EXAMPLES / f"{example}.yaml").read_bytes()
    files = {folder / "lab.yaml": text}
    files |= {
        folder / each.name: each.read_bytes()
        for each in EXAMPLES.glob("*.csv")
        if f"paths: {each.name}".encode() in text
    }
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
