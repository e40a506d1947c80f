"""The Fit's file: one netCDF tree in ArviZ's group layout."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats
from bayesmort.errors import FitFileError, ModelError
from bayesmort.files import atomic_path
from bayesmort.inference.diagnostics import Diagnostics, Quality
from bayesmort.models import Departure, Model, Trend
from bayesmort.results.fitted import Fitted

FORMAT_VERSION = 4
RECORDED = ("method", "seed", "seconds", "notices", "versions", "estimator")
FitT = TypeVar("FitT", bound=Fitted)


def save(fit: Fitted, path: str | os.PathLike[str]) -> None:
    """Write the fit atomically."""
    groups = _groups(fit, "/")
    # Checksums turn damage inside an array into an error, where it would pass as numbers.
    encoding = {
        group: {
            name: {
                "fletcher32": True,
                "dtype": _narrowest(one.values) if group.endswith("/posterior") else one.dtype,
            }
            for name, one in dataset.items()
            if one.dtype.kind == "f" and one.ndim
        }
        for group, dataset in groups.items()
        if dataset
    }
    with atomic_path(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def _narrowest(values: Floats) -> type[np.floating]:
    """Single precision, if that loses nothing."""
    with np.errstate(over="ignore"):
        return np.float32 if (values.astype(np.float32) == values).all() else np.float64


def _groups(fit: Fitted, root: str) -> dict[str, xr.Dataset]:
    record = {name: getattr(fit, name) for name in RECORDED}
    record |= {
        name: check and asdict(check)
        for name, check in (("diagnostics", fit.diagnostics), ("quality", fit.quality))
    }
    attrs = {
        "format": "bayesmort fit",
        "format_version": FORMAT_VERSION,
        "model": fit.model.model_dump_json(),
        "requested": (fit.requested or fit.model).model_dump_json(),
        "run": json.dumps(record),
    }
    groups = {"posterior": fit.posterior, "point": fit.point, "constant_data": fit.data.to_dataset()}
    if fit.sampled is not None:
        changed = [name for name, values in fit.sampled.items() if not values.equals(fit.posterior[name])]
        groups["sampled"] = fit.sampled[changed]
    if fit.stats is not None:
        groups["sample_stats"] = fit.stats
    nested = _groups(fit.reference, f"{root}reference/") if fit.reference else {}
    return (
        nested
        | {root.rstrip("/") or "/": xr.Dataset(attrs=attrs)}
        | {root + name: group for name, group in groups.items()}
    )


def load(path: str | os.PathLike[str], kind: type[FitT]) -> FitT:
    """Open a fit of this or an earlier format, as an instance of `kind`."""
    if not Path(path).is_file():
        raise FitFileError(f"{path}: no such file. Write a fit with `bayesmort fit DATA --out FILE.nc`.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if tree.attrs.get("format") != "bayesmort fit":
                raise FitFileError(f"{path} is not a bayesmort fit. Write one with `bayesmort fit`.")
            if (found := tree.attrs["format_version"]) > FORMAT_VERSION:
                raise FitFileError(
                    f"{path} has format version {found}, newer than this release: upgrade bayesmort."
                )
            return _from_tree(tree.load(), kind)
    except FitFileError:
        raise
    except ModelError as error:
        raise FitFileError(f"The model in {path} cannot be rebuilt. {error}") from error
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise FitFileError(f"{path} is damaged or is not a bayesmort fit ({error}). Fit again.") from error


def _from_tree(tree: xr.DataTree, kind: type[FitT]) -> FitT:
    groups = {name: node.to_dataset().drop_encoding() for name, node in tree.children.items()}
    narrow = {name: own.astype(float) for name, own in groups["posterior"].items() if own.dtype == np.float32}
    groups["posterior"] = groups["posterior"].assign(narrow)
    record = json.loads(tree.attrs["run"])
    record["notices"] = tuple(record["notices"])
    fit = kind(
        model=Model(**json.loads(tree.attrs["model"])),
        data=MortalityData.from_dataset(groups["constant_data"]),
        point=groups["point"],
        posterior=groups["posterior"],
        stats=groups.get("sample_stats"),
        diagnostics=record["diagnostics"] and Diagnostics(**record["diagnostics"]),
        quality=record.get("quality") and Quality(**record["quality"]),
        **{name: record[name] for name in RECORDED if name in record},
    )
    if "reference" in tree.children:
        fit.reference = _from_tree(tree.children["reference"], kind)
    if fit.method != "point":
        fit.sampled = fit.posterior.assign(groups["sampled"])
    if tree.attrs["format_version"] == 1:
        _migrate_from_1(fit)
    # Formats 1 and 2 hold only the model as it was fitted.
    requested = tree.attrs.get("requested")
    fit.requested = Model(**json.loads(requested)) if requested else fit.model.reopened()
    return fit


def _migrate_from_1(fit: Fitted) -> None:
    """Format 1 wrote its model in shorthand, which `Model` reads. Only its smooth surfaces differ.

    They took an age group at its first age, and called their level alpha, like its Lee-Carter summary.
    """
    if fit.model.smooth is None:
        return
    if (fit.data.age_widths[:-1] > 1).any():
        at_first_age = {"whole_groups": False}
        terms = [
            t.model_copy(update=at_first_age) if isinstance(t, Trend | Departure) else t
            for t in fit.model.terms
        ]
        fit.model = fit.model.replace(terms=terms)
    if fit.sampled is not None:
        fit.posterior = fit.posterior.assign(level=fit.sampled["alpha"])
        fit.sampled = fit.posterior.assign(fit.sampled.drop_vars("alpha"))
