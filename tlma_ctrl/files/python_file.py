"""Runs a Python file of the user's, such as the one that makes the stages or works the RF switch."""

import contextlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import read_text

_MOST_BYTES = 16 * 1024**2


class PythonFile:
    """Making one reads and compiles the file. `run` is apart, so that the caller can choose the thread."""

    def __init__(self, path: Path, module_name: str) -> None:
        self.path, self.module = path, ModuleType(module_name)
        try:
            self._code = compile(read_text(path, _MOST_BYTES), path.absolute(), "exec", dont_inherit=True)
        except SyntaxError as error:
            raise InputError(f"{path}:{error.lineno or 1}: {type(error).__name__}: {error.msg}") from error

    def run(self) -> None:
        """Run the file as Python would a module. What it prints meanwhile goes to stderr."""
        sys.modules[self.module.__name__] = self.module
        self.module.__file__ = self._code.co_filename
        # The folder stays on the path, because one of the file's functions may import later.
        if (folder := str(self.path.resolve().parent)) not in sys.path:
            sys.path.insert(0, folder)
        our_arguments, sys.argv = sys.argv, [str(self.path)]
        try:
            with contextlib.redirect_stdout(sys.stderr):
                exec(self._code, vars(self.module))
        finally:
            sys.argv = our_arguments

    def explain(self, error: BaseException, doing: str = "") -> str:
        """Return the file's last line that ran, what was raised, and where if that was in a file beside it."""
        own, folder = self._code.co_filename, self.path.resolve().parent
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename:
            places, text = [*places, (error.filename, error.lineno)], error.msg
        lines = [f":{number}" for name, number in places if name == own]
        message = f"{self.path}{''.join(lines[-1:])}: {doing}{type(error).__name__}{f': {text}' if text else ''}"
        name, number = [(own, None), *(each for each in places if each[0] == own or Path(each[0]).parent == folder)][-1]
        return message if name == own else f"{message} (in {Path(name).name}, line {number})"
