"""Short hashes of a config's `channel` and `optimizer`, by which a plan can tell that it is out of date."""

import glob
import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.limits import MAX_CHANNEL_BYTES, MAX_TOUCHSTONE_FILES


def located(name: str, folder: Path) -> tuple[Path, str]:
    """Return the folder that a config's file name starts from, and the rest of the name."""
    # A config written on Windows should work elsewhere too.
    return (Path.home(), name[2:]) if name.startswith("~/") else (folder, name.replace("\\", "/"))


def _channel_files(section: Any, folder: Path) -> Iterator[Path]:
    for key, value in section.items() if isinstance(section, dict) else ():
        if key == "samples" and isinstance(value, dict):
            yield from _channel_files(value, folder)
        elif key == "touchstone" and isinstance(value, str):
            base, pattern = located(value, folder)
            names = glob.glob(re.sub(r"\{[^}]*\}", "*", glob.escape(pattern)), root_dir=base)
            yield from (base / name for name in sorted(names)[:MAX_TOUCHSTONE_FILES])
        elif key in ("paths", "samples", "sionna", "file") and isinstance(value, str):
            yield Path(*located(value, folder))


def section_digests(tree: YamlTree) -> dict[str, str]:
    """Return a hash for each of the two sections. The channel's covers its files; comments and order do not count."""
    sections = {name: tree.root.get(name) or {} for name in ("channel", "optimizer")}
    hashes = {name: hashlib.sha256(json.dumps(keys, sort_keys=True).encode()) for name, keys in sections.items()}
    for path in _channel_files(sections["channel"], tree.path.parent):
        with suppress(OSError, ValueError):  # a file that is gone changes the hash too
            if path.is_file() and path.stat().st_size <= MAX_CHANNEL_BYTES:
                with path.open("rb") as file:
                    hashes["channel"].update(hashlib.file_digest(file, "sha256").digest())
    return {name: each.hexdigest()[:16] for name, each in hashes.items()}
