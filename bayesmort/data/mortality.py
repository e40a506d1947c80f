"""MortalityData: deaths and exposures, or rates alone, on a population x age x year grid."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data.grid import DIMS, make_grid, name_cell
from bayesmort.data.open_group import looks_open
from bayesmort.data.selection import Names, Selection, Span, as_names, listing, require_present, within
from bayesmort.data.time_axis import TimeAxis
from bayesmort.data.within_group import rates_by_population
from bayesmort.errors import DataError, notify


class MortalityData:
    """Immutable mortality data. Make it with `read`, `from_frame`, `from_arrays` or `from_rates`.

    Arrays have dims (population, age, year). An age is the lower bound of its group.
    """

    def __init__(
        self, grid: xr.Dataset, source: str, exposure_type: str = "central", remarks: Sequence[str] = ()
    ) -> None:
        if exposure_type not in ("central", "initial"):
            raise DataError(f"Unknown exposure type {exposure_type!r}: choose central or initial.")
        for variable in grid.data_vars.values():
            variable.values.flags.writeable = False
        self._grid = grid
        self._source = source
        self._exposure_type = exposure_type
        self._remarks = tuple(dict.fromkeys(remarks))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._grid, self._source, self._exposure_type, self._remarks)

    @classmethod
    def from_arrays(
        cls,
        deaths: ArrayLike,
        exposure: ArrayLike,
        *,
        ages: ArrayLike,
        years: ArrayLike,
        region: str | Sequence[str] = "all",
        sex: str | Sequence[str] = "total",
        exposure_type: str = "central",
        age_widths: ArrayLike | None = None,
        open_age: bool = False,
        source: str = "arrays",
    ) -> "MortalityData":
        """From (age, year) or (population, age, year) arrays, with NaN for missing cells."""
        grid = make_grid(
            {"deaths": deaths, "exposure": exposure},
            ages=ages, years=years, region=region, sex=sex,
            age_widths=age_widths, open_age=open_age, source=source,
        )  # fmt: skip
        return announced(cls(grid, source, exposure_type))

    @classmethod
    def from_rates(
        cls,
        m: ArrayLike | None = None,
        *,
        q: ArrayLike | None = None,
        ages: ArrayLike,
        years: ArrayLike,
        region: str | Sequence[str] = "all",
        sex: str | Sequence[str] = "total",
        age_widths: ArrayLike | None = None,
        open_age: bool = False,
        source: str = "arrays",
    ) -> "MortalityData":
        """From central rates `m`, probabilities `q` of dying within the age group, or both."""
        values = {name: array for name, array in (("m", m), ("q", q)) if array is not None}
        if not values:
            raise DataError("Give central rates `m` or death probabilities `q`.")
        grid = make_grid(
            values, ages=ages, years=years, region=region, sex=sex,
            age_widths=age_widths, open_age=open_age, source=source,
        )  # fmt: skip
        return announced(cls(grid, source))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> "MortalityData":
        """From a DataFrame in any layout that `read` knows, with the same options."""
        from bayesmort.data.reading import read

        return read(frame, **options)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "MortalityData":
        """The inverse of `to_dataset`."""
        try:
            names = ["deaths", "exposure"] if "deaths" in dataset else [n for n in "mq" if n in dataset]
            source = str(dataset.attrs["source"])
            grid = make_grid(
                {name: dataset[name].transpose(*DIMS).values for name in names or ["deaths"]},
                ages=dataset["age"].values, years=dataset["year"].values,
                region=list(dataset["region"].values), sex=list(dataset["sex"].values),
                age_widths=dataset["age_width"].values, open_age=False, source=source,
            )  # fmt: skip
            grid["keep"] = (DIMS, dataset["keep"].transpose(*DIMS).values.astype(bool))
            return cls(grid, source, dataset.attrs["exposure_type"], json.loads(dataset.attrs["remarks"]))
        except (KeyError, json.JSONDecodeError) as error:
            raise DataError(f"This Dataset was not written by MortalityData.to_dataset ({error}).") from error

    @property
    def source(self) -> str:
        return self._source

    @property
    def exposure_type(self) -> str:
        """ "central" (person-years) or "initial" (alive at the start of the year)."""
        return self._exposure_type

    @property
    def has_counts(self) -> bool:
        return "deaths" in self._grid

    @property
    def ages(self) -> np.ndarray:
        return self._grid["age"].values.copy()

    @property
    def years(self) -> np.ndarray:
        return self._grid["year"].values.copy()

    @property
    def time(self) -> TimeAxis:
        """The years as an axis, with its step and its gaps."""
        empty = ~self.observed.values.any(axis=(0, 1))
        return TimeAxis(int(self.years[0]), len(self.years), gaps=tuple(self.years[empty].tolist()))

    @property
    def digest(self) -> str:
        """A fingerprint of the populations, axes and observed rates, which survives saving."""
        rates = np.nan_to_num(self.central_rates().values, nan=-1.0)
        labels = json.dumps([self.populations, self.ages.tolist(), self.years.tolist()])
        return hashlib.sha256(labels.encode() + rates.astype("<f4").tobytes()).hexdigest()

    @property
    def age_widths(self) -> np.ndarray:
        """Years spanned by each age group; the last is infinite when it is open."""
        return self._grid["age_width"].values.copy()

    @property
    def open_age(self) -> bool:
        return bool(np.isinf(self.age_widths[-1]))

    @property
    def populations(self) -> list[str]:
        return list(self._grid["population"].values)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._grid["keep"].shape

    @property
    def deaths(self) -> xr.DataArray:
        return self._counts("deaths")

    @property
    def exposure(self) -> xr.DataArray:
        """Exposures as given: see `exposure_type`."""
        return self._counts("exposure")

    @property
    def central_exposure(self) -> xr.DataArray:
        if self._exposure_type == "central":
            return self.exposure
        return (self.exposure - self.deaths / 2).rename("exposure")

    @property
    def initial_exposure(self) -> xr.DataArray:
        if self._exposure_type == "initial":
            return self.exposure
        return (self.exposure + self.deaths / 2).rename("exposure")

    @property
    def observed(self) -> xr.DataArray:
        """True where a cell is usable."""
        masked = np.logical_or.reduce(list(self._masks().values()))
        return self._grid["keep"].copy(data=~masked).rename("observed")

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed in reading, and which cells are masked."""
        masked = [
            f"Masked {cells.sum():,} of {cells.size:,} cells {reason} (first: "
            f"{name_cell(self._grid, cells)})."
            for reason, cells in self._masks().items()
            if cells.any()
        ]
        return (*self._remarks, *masked)

    def central_rates(self) -> xr.DataArray:
        """Observed m, NaN where masked. From q alone, the m whose life table gives that q back."""
        if self.has_counts:
            rates = self.deaths / self.central_exposure.where(self.observed)
        elif "m" in self._grid:
            rates = self._grid["m"]
        else:
            rates = self._grid["q"]
            rates = rates.copy(
                data=rates_by_population(rates.values, self.ages, self.age_widths, rates["sex"].values)
            )
        return rates.where(self.observed).rename("m")

    def death_probabilities(self) -> xr.DataArray:
        """Observed one-year q, NaN where masked: as given for single ages, else m / (1 + m/2)."""
        if self.has_counts:
            return (self.deaths / self.initial_exposure.where(self.observed)).rename("q")
        rates = self.central_rates()
        probabilities = rates / (1 + rates / 2)
        if "q" in self._grid:
            given = self._grid["q"]
            probabilities = given.where((given < 1) & (self._grid["age_width"] == 1), probabilities)
        return probabilities.where(self.observed).rename("q")

    def select(
        self,
        *,
        region: Names = None,
        sex: Names = None,
        ages: Span = None,
        years: Span = None,
        population: Names = None,
    ) -> "MortalityData":
        """A part of the data; `ages` and `years` are inclusive (first, last) pairs.

        Without `years`, first and last years in which only dropped populations had data are dropped too.
        """
        asked, grid = Selection.of(region, sex, ages, years), self._grid
        regions, sexes = list(grid["region"].values), list(grid["sex"].values)
        labels = [population] if population in self.populations else list(as_names(population))
        require_present(labels, self.populations, "population", self._source)
        require_present(asked.sexes, sexes, "sex", self._source)
        chosen = asked.chosen_regions(list(dict.fromkeys(regions)), self._source)
        rows = [
            row
            for row in (map(self.populations.index, labels) if labels else range(len(regions)))
            if regions[row] in chosen and sexes[row] in (asked.sexes or sexes)
        ]
        if not rows:
            raise DataError(
                f"{self._source} has no such population. Choose from: {listing(self.populations)}."
            )
        if asked.regions:
            rows.sort(key=lambda row: chosen.index(regions[row]))
        in_years = within(self.years, asked.years, "years", self._source)
        if years is None and len(rows) < len(regions):
            present = (~self._missing()[rows]).any(axis=(0, 1))
            if present.any():
                in_years = _first_to_last(present)
        in_ages = within(self.ages, asked.ages, "ages", self._source)
        return self._with(grid.isel(population=rows, age=in_ages, year=in_years))

    def with_mask(self, keep: ArrayLike) -> "MortalityData":
        """Also mask the cells where `keep`, a Boolean array that broadcasts to the grid, is False."""
        kept = self._grid["keep"]
        try:
            if isinstance(keep, xr.DataArray):
                keep = xr.align(kept, keep, join="exact")[1].broadcast_like(kept).transpose(*DIMS)
            flags = np.broadcast_to(np.asarray(keep, bool), self.shape)
        except ValueError as error:
            raise DataError(f"The mask does not match the {self.shape} grid of {DIMS}: {error}") from error
        return self._with(self._grid.assign(keep=(DIMS, kept.values & flags)))

    def require_one_population(self, purpose: str) -> None:
        if len(self.populations) == 1:
            return
        choices = [
            f"--{name} from {listing(self._grid[name].values)}"
            for name in ("region", "sex")
            if len(set(self._grid[name].values)) > 1
        ]
        raise DataError(
            f"{purpose[:1].upper()}{purpose[1:]} needs one population, but the selection from {self._source} "
            f"has {len(self.populations)}. Choose one {' and one '.join(choices)}."
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a cell: region, sex, age, year, then deaths and exposure, or m and q as given.

        `age_width` is added when ages are grouped or open, and `exposure_type` when it is "initial".
        """
        names = [name for name in ("deaths", "exposure", "m", "q") if name in self._grid]
        cells = self._grid[names].where(self._grid["keep"]).to_dataframe(("population", "year", "age"))
        frame = cells.reset_index()[["region", "sex", "age", "year", *names]]
        if (self.age_widths != 1).any():
            frame = frame.assign(age_width=np.resize(self.age_widths, len(frame)))
        return frame.assign(exposure_type="initial") if self._exposure_type == "initial" else frame

    def to_dataset(self) -> xr.Dataset:
        """Everything in the data, in a form that netCDF can hold."""
        dataset = self._grid.copy(deep=True).assign(keep=self._grid["keep"].astype("int8"))
        return dataset.assign_attrs(
            source=self._source, exposure_type=self._exposure_type, remarks=json.dumps(self._remarks)
        )

    def describe(self) -> str:
        """The ages, years and content, in one line."""
        ages, last_width = self.ages, self.age_widths[-1]
        end = f"{ages[-1]}+" if self.open_age else f"{ages[-1] + last_width - 1:.0f}"
        grouped = f" in {len(ages)} groups" if (np.nan_to_num(self.age_widths, posinf=1) > 1).any() else ""
        content = f"deaths and {self._exposure_type} exposures" if self.has_counts else "rates only"
        return f"ages {ages[0]}-{end}{grouped}; years {self.years[0]}-{self.years[-1]}; {content}"

    def __repr__(self) -> str:
        return f"<MortalityData {listing(self.populations, 6)}; {self.describe()}>"

    def _with(self, grid: xr.Dataset) -> "MortalityData":
        return MortalityData(grid, self._source, self._exposure_type, self._remarks)

    def _counts(self, name: str) -> xr.DataArray:
        if not self.has_counts:
            raise DataError(
                f"{self._source} holds rates only, and this needs deaths and exposures. Add a file of "
                "exposures, or use a likelihood for rates: gaussian, lognormal or quantile."
            )
        return self._grid[name].copy(deep=False)

    def _missing(self) -> np.ndarray:
        if self.has_counts:
            return np.isnan(self._grid["deaths"].values) | np.isnan(self._grid["exposure"].values)
        return np.isnan(self._grid["m" if "m" in self._grid else "q"].values)

    def _masks(self) -> dict[str, np.ndarray]:
        """The masked cells by reason, each cell under one reason only."""
        missing = self._missing()
        covered = _first_to_last(~missing.all(axis=1, keepdims=True))
        reasons = {
            "outside the years of their population": missing & ~covered,
            "with missing values": missing,
        }
        if self.has_counts:
            reasons["with zero exposure"] = self._grid["exposure"].values == 0
            if self._exposure_type == "initial":
                reasons["with deaths of twice the exposure or more"] = self.central_exposure.values <= 0
        elif "m" not in self._grid:
            closing = (self._grid["q"].values == 1) | np.isinf(self.age_widths)[:, None]
            reasons["where q only closes the life table and gives no rate"] = closing
        reasons["on request"] = ~self._grid["keep"].values
        taken = np.zeros(self.shape, bool)
        for reason, cells in reasons.items():
            reasons[reason], taken = cells & ~taken, taken | cells
        return reasons


def _first_to_last(flags: Any) -> np.ndarray:
    """True from the first to the last flagged year."""
    return np.maximum.accumulate(flags, axis=-1) & np.maximum.accumulate(flags[..., ::-1], axis=-1)[..., ::-1]


def open_age_remark(data: MortalityData) -> list[str]:
    """A remark, if the last age group is closed but its numbers look like those of an open one."""
    exposure = data.central_exposure.values if data.has_counts else None
    if data.open_age or not looks_open(data.central_rates().values, exposure, data.ages, data.age_widths):
        return []
    age = data.ages[-1]
    return [
        f"The last age group, from {age}, looks as if it holds all older ages: its "
        f"{'rate or exposure' if data.has_counts else 'rate'} jumps. If it means {age}+, give --open-age "
        "(open_age=True), or life expectancy will be biased. If not, give --no-open-age."
    ]


def announced(data: MortalityData) -> MortalityData:
    """Warn of the notices of newly made data, which must have a usable cell."""
    if not data.observed.any():
        raise DataError(f"{data.source} has no usable cell in this selection. {' '.join(data.notices)}")
    for notice in data.notices:
        notify(notice)
    return data
