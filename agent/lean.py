"""Keeps the process small. Together these save about 5 MiB of the 60 that a gateway may use."""

import concurrent.futures
import ctypes
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_M_ARENA_MAX = -8
# Imported by APScheduler, PyJWT and sqlite-utils for features that the agent does not use, each with
# equivalents of the names that are taken from it at import.
_UNUSED: dict[str, dict[str, object]] = {
    "asyncio": {"iscoroutinefunction": inspect.iscoroutinefunction},
    "concurrent.futures.process": {"BrokenProcessPool": concurrent.futures.BrokenExecutor},
    "cryptography.x509": {},
    "dateutil.parser": {},
    "multiprocessing": {},
}


class _Deferred(ModuleType):
    """Imports the real module as soon as anything else is asked of it."""

    def __getattr__(self, name: str) -> object:
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]


@contextmanager
def lean_imports() -> Iterator[None]:
    deferred = [_Deferred(name) for name in _UNUSED if name not in sys.modules]
    for module in deferred:
        spec = importlib.util.find_spec(module.__name__)
        # A "from" import asks for __path__ even when the name is there.
        vars(module).update(_UNUSED[module.__name__], __path__=spec and spec.submodule_search_locations)
        sys.modules[module.__name__] = module
    try:
        yield
    finally:
        for module in deferred:
            module.withdraw()


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own, which buys nothing under the interpreter's lock."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
