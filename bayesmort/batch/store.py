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
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.batch.executors import Outcome
from bayesmort.batch.identity import digest, identity, installation
from bayesmort.errors import BayesmortError, notify
from bayesmort.files import atomic_path


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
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
    if type(value) in (list, tuple):
        return [type(value).__name__, [_encode(item, arrays) for item in value]]
    if isinstance(value, pd.DataFrame):
        return ["frame", _encode(value.to_dict("tight"), arrays)]
    if isinstance(value, xr.DataArray | xr.Dataset):
        return [type(value).__name__, _encode(value.to_dict(data="array"), arrays)]
    from bayesmort.inference import Fit

    if not isinstance(value, Fit):
        raise BayesmortError(
            f"A batch cannot store a {type(value).__name__}: return numbers, text, lists, dicts, arrays, "
            "DataFrames, xarray objects or Fits."
        )
    with tempfile.TemporaryDirectory() as folder:
        value.save(path := Path(folder, "fit.nc"))
        return ["fit", _encode(np.fromfile(path, np.uint8), arrays)]


def _load_fit(content: np.ndarray) -> Any:
    from bayesmort.inference import load

    with tempfile.TemporaryDirectory() as folder:
        content.tofile(path := Path(folder, "fit.nc"))
        return load(path)


BUILDERS: dict[str, Callable[[Any], Any]] = {
    "objects": lambda items: np.array(items, dtype=object),
    "dict": dict,
    "frame": lambda parts: pd.DataFrame.from_dict(parts, "tight"),
    "DataArray": xr.DataArray.from_dict,
    "Dataset": xr.Dataset.from_dict,
    "fit": _load_fit,
}


def _decode(tree: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, content = tree
    if kind == "array":
        return arrays[content]
    if kind in ("list", "tuple"):
        items = [_decode(item, arrays) for item in content]
        return items if kind == "list" else tuple(items)
    return BUILDERS[kind](_decode(content, arrays))


class Store:
    def __init__(self, folder: str | os.PathLike[str], function: Callable[..., Any]) -> None:
        self.folder, self._code = Path(folder), [installation(), identity(function)]

    def path_of(self, arguments: tuple) -> Path:
        return self.folder / f"{digest(json.dumps([self._code, identity(arguments)]).encode())[:40]}.npz"

    @staticmethod
    def write(path: Path, outcome: Outcome) -> None:
        arrays: dict[str, Any] = {}
        tree = json.dumps(_encode(tuple(outcome), arrays)).encode()
        with atomic_path(path) as scratch:
            np.savez_compressed(scratch, tree=np.frombuffer(tree, np.uint8), **arrays)

    @staticmethod
    def read(path: Path) -> Outcome | None:
        if not path.is_file():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return Outcome(*_decode(json.loads(arrays["tree"].tobytes()), arrays))
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
            notify(f"{path} is damaged: its task runs again.")
            return None
