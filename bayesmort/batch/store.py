"""Finished results, one file each, named by a digest of everything that went into them.

A file is a NumPy archive of plain arrays and one JSON tree. Reading it runs no code.
"""

import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.batch.executors import Arguments, Outcome
from bayesmort.batch.identity import digest, identity, installation
from bayesmort.errors import BayesmortError, notify
from bayesmort.files import atomic_path
from bayesmort.results import Fit, load

# A plain value, or a list of a kind and its content.
Tree: TypeAlias = "bool | int | float | str | list[Tree] | None"


def _encode(value: object, arrays: dict[str, NDArray[np.generic]]) -> Tree:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := f"a{len(arrays)}"] = value
        return ["array", name]
    if isinstance(value, np.ndarray):
        return ["objects", _encode(value.tolist(), arrays)]
    if isinstance(value, dict):
        return ["dict", _encode(list(value.items()), arrays)]
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        return [type(value).__name__, [_encode(item, arrays) for item in value]]
    if isinstance(value, pd.DataFrame):
        return ["frame", _encode(value.to_dict("tight"), arrays)]
    if isinstance(value, xr.DataArray | xr.Dataset):
        return [type(value).__name__, _encode(value.to_dict(data="array"), arrays)]
    if not isinstance(value, Fit):
        raise BayesmortError(
            f"A batch cannot store a {type(value).__name__}: return numbers, text, lists, dicts, arrays, "
            "DataFrames, xarray objects or Fits."
        )
    with tempfile.TemporaryDirectory() as folder:
        value.save(path := Path(folder, "fit.nc"))
        return ["fit", _encode(np.fromfile(path, np.uint8), arrays)]


def _load_fit(content: NDArray[np.uint8]) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        content.tofile(path := Path(folder, "fit.nc"))
        return load(path)


BUILDERS: dict[str, Callable[..., object]] = {
    "objects": lambda items: np.array(items, dtype=object),
    "dict": dict,
    "frame": lambda parts: pd.DataFrame.from_dict(parts, "tight"),
    "DataArray": xr.DataArray.from_dict,
    "Dataset": xr.Dataset.from_dict,
    "fit": _load_fit,
}


def _decode(tree: Tree, arrays: Mapping[str, NDArray[np.generic]]) -> object:
    if not isinstance(tree, list):
        return tree
    kind, content = tree
    if kind == "array":
        return arrays[str(content)]
    if kind in ("list", "tuple") and isinstance(content, list):
        items = [_decode(item, arrays) for item in content]
        return items if kind == "list" else tuple(items)
    return BUILDERS[str(kind)](_decode(content, arrays))


class Store:
    """The folder that keeps one function's results."""

    def __init__(self, folder: str | os.PathLike[str], function: Callable[..., object]) -> None:
        self.folder, self._code = Path(folder), [installation(), identity(function)]

    def path_of(self, arguments: Arguments) -> Path:
        """Where the result for these arguments is, or will be."""
        return self.folder / f"{digest(json.dumps([self._code, identity(arguments)]).encode())[:40]}.npz"

    @staticmethod
    def write(path: Path, outcome: Outcome) -> None:
        """Keep a finished task."""
        arrays: dict[str, NDArray[np.generic]] = {}
        tree = json.dumps(_encode(tuple(outcome), arrays)).encode()
        with atomic_path(path) as scratch:
            np.savez_compressed(scratch, tree=np.frombuffer(tree, np.uint8), **arrays)  # type: ignore[arg-type]

    @staticmethod
    def read(path: Path) -> Outcome | None:
        """A finished task; None if its file is missing or damaged."""
        if not path.is_file():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                fields = _decode(json.loads(arrays["tree"].tobytes()), arrays)
                return Outcome._make(cast(Arguments, fields))
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
            notify(f"{path} is damaged: its task runs again.")
            return None
