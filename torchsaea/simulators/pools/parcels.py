"""Sending a problem to another process, with any lambdas, closures, and functions of a script or notebook."""

import io
import multiprocessing
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem

# The second is what multiprocessing calls the script in a process that it has spawned.
_MAIN = ("__main__", "__mp_main__")


class Parcel:
    """A pickled problem. The script's functions and classes travel as copies, so it is not run again."""

    def __init__(self, problem: Problem) -> None:
        pickler = _Pickler(data := io.BytesIO())
        try:
            pickler.dump(problem)
            pickler.dump(dict(pickler.of_script))
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to another process ({error}). Open files, locks and connections "
                "inside the function, or pass workers=ThreadPoolExecutor(n)."
            ) from None
        script = sys.modules["__main__"]
        self._data, self._start_method = data.getvalue(), multiprocessing.get_start_method(allow_none=True)
        self._file = getattr(script, "__file__", None)
        self._module = getattr(getattr(script, "__spec__", None), "name", None)

    def problem(self) -> Problem:
        return pickle.loads(self._data)

    @contextmanager
    def opened(self) -> Iterator[Problem]:
        """The problem, in a process that does nothing else meanwhile, and poses as the user's script.

        A process pool that the function starts pickles the script's helpers by name, and so must find the copies.
        """
        unpickler = pickle.Unpickler(io.BytesIO(self._data))
        problem, script = unpickler.load(), ModuleType("__main__")
        vars(script).update(unpickler.load(), __file__=self._file)
        script.__spec__ = ModuleSpec(self._module, None) if self._module else None
        before = {name: sys.modules[name] for name in _MAIN}
        start_method = multiprocessing.get_start_method(allow_none=True)
        sys.modules.update(dict.fromkeys(_MAIN, script))
        multiprocessing.set_start_method(self._start_method, force=True)
        try:
            yield problem
        finally:
            sys.modules.update(before)
            multiprocessing.set_start_method(start_method, force=True)


class _Pickler(cloudpickle.Pickler):
    """Notes the script's own functions and classes as it meets them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.of_script: dict[str, Any] = {}

    def reducer_override(self, obj: Any) -> Any:
        name = obj.__qualname__ if isinstance(obj, FunctionType | type) else None
        if name and vars(sys.modules["__main__"]).get(name) is obj:
            self.of_script[name] = obj
        return super().reducer_override(obj)
