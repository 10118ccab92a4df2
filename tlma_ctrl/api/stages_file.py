"""`--stages FILE`: the one place where a file that names stages is run."""

import contextlib
import os
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, ModuleType

from tlma_ctrl.controllers.connection import WAIT_SLICE_S
from tlma_ctrl.controllers.stage_calls import Call, stage_calls
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import read_text

_MOST_BYTES = 16 * 1024**2
_MODULE_NAME = "_tlma_ctrl_stages"
_WHAT_IT_MUST_DO = "it must set `stages` to a mapping from axis names to objects, as in stages = {'s1': MyStage()}"


def load_stages(path: str | os.PathLike[str] | None) -> Mapping[str, object] | None:
    """Run the file as Python would a module, and return its `stages`. What it prints meanwhile goes to stderr."""
    if path is None:
        return None
    path = Path(path)
    module = _run(_compiled(path), path)
    if "stages" not in vars(module):
        raise InputError(f"{path}: {_WHAT_IT_MUST_DO}, and outside any `if __name__ == '__main__'`")
    stages = module.stages
    if not isinstance(stages, Mapping):
        raise InputError(f"{path}: `stages` is a {type(stages).__name__}; {_WHAT_IT_MUST_DO}")
    if not stages:
        raise InputError(f"{path}: `stages` is empty; {_WHAT_IT_MUST_DO}")
    return stages


def _compiled(path: Path) -> CodeType:
    if path.suffix.lower() in (".yaml", ".yml", ".json", ".jsonl", ".ipynb"):
        raise InputError(f"--stages {path}: that is not a Python file; name the .py file that makes your stages")
    source = read_text(path, _MOST_BYTES)
    try:
        return compile(source, path.absolute(), "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno or 1}: {type(error).__name__}: {error.msg}") from error


def _run(code: CodeType, path: Path) -> ModuleType:
    module = sys.modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
    module.__file__ = code.co_filename
    # It stays on the path, because a method may import later.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    our_arguments, sys.argv = sys.argv, [str(path)]
    try:
        with contextlib.redirect_stdout(sys.stderr):
            # On the thread that will call the stages, for libraries that are bound to one.
            call = stage_calls().submit(Call(module, str(path), lambda: exec(code, vars(module))))
            while not call.done.wait(WAIT_SLICE_S):  # on Windows, Ctrl-C cannot end an unbounded wait
                pass
    finally:
        sys.argv = our_arguments
    if isinstance(call.error, KeyboardInterrupt):
        raise call.error
    if call.error is not None:
        raise InputError(_explained(call.error, code, path)) from call.error
    return module


def _explained(error: BaseException, code: CodeType, path: Path) -> str:
    """The last line of the user's file that ran, what was raised, and where if that was in a file beside it."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places, text = [*places, (error.filename, error.lineno)], error.msg
    line = [number for name, number in places if name == code.co_filename][-1]
    message = f"{path}:{line}: {type(error).__name__}"
    if text:
        message += f": {text}"
    folder = path.resolve().parent
    name, number = [place for place in places if place[0] == code.co_filename or Path(place[0]).parent == folder][-1]
    return message if name == code.co_filename else f"{message} (in {Path(name).name}, line {number})"
