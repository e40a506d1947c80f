"""R data files: StMoMo's StMoMoData, demography's demogdata, data frames and labelled matrices."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import rdata
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data.grid import Floats
from bayesmort.data.selection import require_present
from bayesmort.data.words import sex_of
from bayesmort.errors import DataError
from bayesmort.readers.containers.frames import decoding, frame_grid
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.questions import NoTableError


def read_r(file: str, content: bytes, chosen: tuple[str, ...]) -> list[CellGrid]:
    """The tables among the objects of an .rda or .rds file."""
    single = not content.startswith(b"RD")
    with decoding(file, "R data"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of every S3 class that it leaves as a list
        parsed = rdata.parser.parse_data(content, extension=".rds" if single else ".rda")
        converted = rdata.conversion.convert(parsed, constructor_dict=_CLASSES)
        objects = {"": converted} if single else {str(name): value for name, value in converted.items()}
        names = list(dict.fromkeys(name.split("$")[0] for name in chosen))
        require_present(names, list(objects), "object", file)
        grids = [grid for name in names or objects for grid in _grids(file, name, objects[name])]
    if not grids:
        raise NoTableError(f"{file} holds no StMoMoData, demogdata, data frame or matrix with dimnames.")
    return grids


def _floats(values: ArrayLike) -> Floats:
    """R's numbers, with NaN for NA."""
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _factor(codes: ArrayLike, attributes: Mapping) -> pd.Categorical:
    """A factor's labels. Its codes count from 1, and some may be NA."""
    positions = np.nan_to_num(_floats(codes)).astype(int) - 1
    labels = np.array([*attributes["levels"], None], object)
    return pd.Categorical(labels[positions])


def _dates(days: ArrayLike, attributes: Mapping) -> np.ndarray:
    """A Date counts days from 1970, and the older class date counts them from 1960."""
    origin = np.datetime64("1970-01-01" if "Date" in attributes["class"] else "1960-01-01")
    whole = np.floor(_floats(days))
    texts = np.datetime_as_string(origin + whole.astype("timedelta64[D]"))
    return np.where(np.isfinite(whole), texts, "")


def _times(seconds: ArrayLike, attributes: Mapping) -> np.ndarray:
    """The days of R's times, in their own time zone. Without one, they are in UTC."""
    moments = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    local = moments.tz_convert(_word(attributes, "tzone") or "UTC")
    return local.strftime("%Y-%m-%d").fillna("").to_numpy(str)


_CLASSES = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "factor": _factor,
    "ordered": _factor,
    "Date": _dates,
    "date": _dates,
    "POSIXct": _times,
}


def _grids(file: str, name: str, value: object) -> Iterator[CellGrid]:
    if isinstance(value, pd.DataFrame):
        yield frame_grid(file, name, value)
    elif isinstance(value, xr.DataArray) and value.ndim == 2 and len(value.coords) == 2:
        yield frame_grid(file, name, pd.DataFrame(value.values, *(value[dim].values for dim in value.dims)))
    elif not isinstance(value, Mapping):
        return
    elif {"Dxt", "Ext", "ages", "years"} <= set(value):
        facts = {"region": _word(value, "label"), "sex": sex_of(_word(value, "series")) or ""}
        exposure = "initial-exposure" if _word(value, "type") == "initial" else "exposure"
        for part, quantity in (("Dxt", "deaths"), ("Ext", exposure)):
            frame = _matrix(value[part], value["ages"], value["years"])
            yield frame_grid(file, f"{name}${part}", frame, quantity=quantity, **facts)
    elif {"rate", "age", "year", "type"} <= set(value):
        yield from _demogdata(file, name, value)
    else:
        for part, member in value.items():
            yield from _grids(file, f"{name}${part}", member)


def _demogdata(file: str, name: str, value: Mapping) -> Iterator[CellGrid]:
    if _word(value, "type") != "mortality":
        raise DataError(f"{file} [{name}] holds {_word(value, 'type')}, not mortality. Choose with --sheet.")
    for part, quantity in (("rate", "m"), ("pop", "exposure")):
        for series, matrix in (value.get(part) or {}).items():
            sex, label = sex_of(series), _word(value, "label")
            facts = {"quantity": quantity, "region": label if sex else f"{label} {series}"}
            frame = _matrix(matrix, value["age"], value["year"])
            yield frame_grid(file, f"{name}${part}${series}", frame, sex=sex or "total", **facts)


def _word(value: Mapping, part: str) -> str:
    return "" if value.get(part) is None else str(np.ravel(value[part])[0])


def _matrix(values: ArrayLike, ages: Floats, years: Floats) -> pd.DataFrame:
    labels = [f"{age:g}" for age in ages]
    if isinstance(values, xr.DataArray):
        # Only the row names tell that the last age is open.
        if str(values[values.dims[0]].values[-1]).endswith("+"):
            labels[-1] += "+"
        values = values.values
    cells = _floats(values)
    return pd.DataFrame(cells, pd.Index(labels, name="age"), [f"{year:g}" for year in years])
