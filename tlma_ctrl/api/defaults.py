"""The files that commands use when none is named."""

from pathlib import Path

DEFAULT_CONFIG, DEFAULT_PLAN = Path("lab.yaml"), Path("plan.json")
