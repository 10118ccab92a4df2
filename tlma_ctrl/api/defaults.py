"""The files that commands use when none is named."""

from pathlib import Path

DEFAULT_CONFIG, DEFAULT_PLAN = Path("lab.yaml"), Path("plan.json")


def progress_file(config: Path) -> Path:
    """Return the file in which an unfinished set-up of `config` keeps its progress."""
    return config.with_name(f"{config.name}.setup-progress")
