"""Digests of arguments and of code, which tell whether an earlier or a distant result is this one."""

import hashlib
import io
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.machinery import ModuleSpec
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import cloudpickle
import numpy as np
import xarray as xr
from pydantic import BaseModel

from bayesmort.data import MortalityData

LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "nutpie", "numba", "statsmodels", "scikit-learn")

_SOURCES: dict[str, tuple[ModuleSpec | None, str]] = {}


def digest(content: bytes) -> str:
    """The SHA-256 of the content, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


@cache
def installation() -> dict[str, str]:
    """A digest of bayesmort's source, and the versions of the libraries that compute its results."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = digest(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))
    return {"bayesmort": source} | {name: version(name) for name in LIBRARIES}


def module_digest(name: str) -> str | None:
    """A digest of an imported module's file; None if it has none.

    An edit counts once the module is imported again, since the old code runs until then.
    """
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None)
    if module is None or not file or not Path(file).is_file():
        return None
    if name not in _SOURCES or _SOURCES[name][0] is not module.__spec__:
        _SOURCES[name] = module.__spec__, digest(Path(file).read_bytes().replace(b"\r\n", b"\n"))
    return _SOURCES[name][1]


class CodeFinder(cloudpickle.Pickler):
    """Pickles a value, only to find every function and class inside it, however it is wrapped."""

    def __init__(self, value: object) -> None:
        self._pickled = io.BytesIO()
        super().__init__(self._pickled)
        self._modules: set[str] = set()
        self._functions: dict[FunctionType, None] = {}
        self.dump(value)

    def reducer_override(self, value: object) -> object:
        """Pickle's hook, which sees every object but the built-in containers and numbers."""
        self._note(value)
        return super().reducer_override(value)

    def _note(self, value: object) -> None:
        if isinstance(value, ModuleType):
            self._modules.add(value.__name__)
        elif isinstance(value, type):
            self._modules.update(base.__module__ for base in value.__mro__)
        elif isinstance(value, FunctionType):
            if value in self._functions:
                return
            self._functions[value] = None
            # A decorator takes the name of what it wraps, but its globals are its own module's.
            self._modules.add(value.__globals__.get("__name__", ""))
            for cell in value.__closure__ or ():
                try:
                    self._note(cell.cell_contents)
                except ValueError:  # a variable that has no value yet
                    continue
        if callable(value) and (wrapped := getattr(value, "__wrapped__", None)):
            self._note(wrapped)

    def sources(self) -> dict[str, str]:
        """A digest of each module that defines some of the code, apart from Python's own."""
        names = sorted(name for name in self._modules if name.split(".")[0] not in sys.stdlib_module_names)
        return {name: found for name in names if (found := module_digest(name))}

    def identity(self) -> list[object]:
        """The value, its source files and its functions as they were compiled."""
        compiled = [_instructions(function.__code__) for function in self._functions]
        return [digest(self._pickled.getvalue()), self.sources(), digest(repr(compiled).encode())]


def _instructions(code: object) -> object:
    if isinstance(code, CodeType):
        return code.co_code, code.co_names, [_instructions(constant) for constant in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def identity(value: object) -> object:
    """What tells this value from any other, as JSON, the same in every process."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    kind = type(value).__qualname__
    if isinstance(value, Mapping):
        return [kind, [identity(pair) for pair in value.items()]]
    if isinstance(value, list | tuple):
        return [kind, [identity(item) for item in value]]
    if isinstance(value, partial):
        return [kind, identity((value.func, value.args, value.keywords))]
    if isinstance(value, np.ndarray):
        content = identity(value.tolist()) if value.dtype.hasobject else digest(value.tobytes())
        return [kind, value.dtype.str, value.shape, content]
    if isinstance(value, xr.DataArray | xr.Dataset):
        return [kind, identity(value.to_dict(data="array"))]
    if isinstance(value, Path) and value.is_file():
        return [kind, str(value), digest(value.read_bytes())]
    if isinstance(value, Path) and value.is_dir():
        return [kind, str(value), identity(sorted(value.iterdir()))]
    if isinstance(value, BaseModel):
        # A model may hold terms that the user wrote.
        return [kind, value.model_dump_json(), CodeFinder(value).sources()]
    if isinstance(value, MortalityData):
        return [kind, identity(value.to_dataset())]
    if is_dataclass(value) and not isinstance(value, type):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return [kind, identity(type(value)), identity(parts)]
    return [kind, CodeFinder(value).identity()]
