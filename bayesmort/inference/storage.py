"""The Fit's file: one netCDF tree in ArviZ's group layout."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import FitFileError
from bayesmort.files import atomic_path
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.result import Fit
from bayesmort.models import Model

FORMAT_VERSION = 1
RECORDED = ("method", "seed", "seconds", "notices", "versions")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    record = {name: getattr(fit, name) for name in RECORDED}
    record["diagnostics"] = fit.diagnostics and asdict(fit.diagnostics)
    attrs = {
        "format": "bayesmort fit",
        "format_version": FORMAT_VERSION,
        "model": fit.model.model_dump_json(),
    }
    groups = {
        "/": xr.Dataset(attrs={**attrs, "run": json.dumps(record)}),
        "posterior": fit.posterior,
        "point": fit.point,
        "constant_data": fit.data.to_dataset(),
    }
    if fit.sampled is not None and fit.stats is not None:
        changed = [name for name, values in fit.sampled.items() if not values.equals(fit.posterior[name])]
        groups |= {"sampled": fit.sampled[changed], "sample_stats": fit.stats}
    with atomic_path(path) as scratch:
        # Checksums turn damage inside an array into an error, where it would pass as numbers.
        encoding = {
            f"/{group}": {
                name: {"fletcher32": True} for name, v in dataset.items() if v.dtype.kind == "f" and v.ndim
            }
            for group, dataset in groups.items()
            if group != "/"
        }
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `bayesmort fit` wrote."""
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
            return _from_tree(tree.load())
    except FitFileError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise FitFileError(f"{path} is damaged or is not a bayesmort fit ({error}). Fit again.") from error


def _from_tree(tree: xr.DataTree) -> Fit:
    groups = {name: node.to_dataset().drop_encoding() for name, node in tree.children.items()}
    record = json.loads(tree.attrs["run"])
    fit = Fit(
        model=Model(**json.loads(tree.attrs["model"])),
        data=MortalityData.from_dataset(groups["constant_data"]),
        point=groups["point"],
        posterior=groups["posterior"],
        **{name: record[name] for name in RECORDED} | {"notices": tuple(record["notices"])},
    )
    if fit.method == "nuts":
        fit.sampled = fit.posterior.assign(groups["sampled"])
        fit.stats, fit.diagnostics = groups["sample_stats"], Diagnostics(**record["diagnostics"])
    return fit
