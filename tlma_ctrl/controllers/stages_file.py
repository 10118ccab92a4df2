"""`--stages FILE`: the one place where a file that names stages is run."""

import os
from collections.abc import Mapping
from pathlib import Path

from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S
from tlma_ctrl.controllers.transport.stage_calls import Call, stage_calls
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.python_file import PythonFile

_WHAT_IT_MUST_DO = "it must set `stages` to a mapping from axis names to objects, as in stages = {'s1': MyStage()}"


def load_stages(path: str | os.PathLike[str] | None) -> Mapping[str, object] | None:
    """Run the file as Python would a module, and return its `stages`. What it prints meanwhile goes to stderr."""
    if path is None:
        return None
    path = Path(path)
    if path.suffix.lower() in (".yaml", ".yml", ".json", ".jsonl", ".ipynb"):
        raise InputError(f"--stages {path}: that is not a Python file; name the .py file that makes your stages")
    file = PythonFile(path, "_tlma_ctrl_stages")
    module = file.module
    # On the thread that will call the stages, for libraries that are bound to one.
    call = stage_calls().submit(Call(module, str(path), file.run))
    while not call.done.wait(WAIT_SLICE_S):  # on Windows, Ctrl-C cannot end an unbounded wait
        pass
    if isinstance(call.error, KeyboardInterrupt):
        raise call.error
    if call.error is not None:
        raise InputError(file.explain(call.error)) from call.error
    if "stages" not in vars(module):
        raise InputError(f"{path}: {_WHAT_IT_MUST_DO}, and outside any `if __name__ == '__main__'`")
    stages = module.stages
    if not isinstance(stages, Mapping):
        raise InputError(f"{path}: `stages` is a {type(stages).__name__}; {_WHAT_IT_MUST_DO}")
    if not stages:
        raise InputError(f"{path}: `stages` is empty; {_WHAT_IT_MUST_DO}")
    return stages
