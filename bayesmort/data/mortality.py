"""MortalityData: deaths and exposures, or rates alone, on a population x age x year grid."""

import hashlib
import json
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data import observed, regrouping
from bayesmort.data.column_use import ColumnUse
from bayesmort.data.grid import (
    AMOUNT_PER_DEATH,
    COVARIATE,
    DIMS,
    REFERENCE_RATE,
    Floats,
    Integers,
    covariate_names,
    make_grid,
    name_cell,
    with_covariate,
    year_step,
)
from bayesmort.data.open_group import open_age_remarks
from bayesmort.data.regrouping import AgeGroups
from bayesmort.data.selection import Names, Selection, Span, as_names, listing, require_present, within
from bayesmort.data.time_axis import TimeAxis
from bayesmort.display import summary_html
from bayesmort.errors import DataError, notify

if TYPE_CHECKING:
    from bayesmort.readers.options import ReadArguments


class MortalityData:
    """Immutable mortality data. Make it with `read`, `from_frame`, `from_arrays` or `from_rates`.

    Arrays have dims (population, age, year). An age is the lower bound of its group, and a year the
    first of its period.
    """

    def __init__(
        self,
        grid: xr.Dataset,
        source: str,
        exposure_type: str = "central",
        remarks: Sequence[str] = (),
        columns: Sequence[ColumnUse] = (),
        recipe: str = "",
    ) -> None:
        if exposure_type not in ("central", "initial"):
            raise DataError(f"Unknown exposure type {exposure_type!r}: choose central or initial.")
        for variable in grid.data_vars.values():
            variable.values.flags.writeable = False
        self._grid = grid
        self._source = source
        self._exposure_type = exposure_type
        self._remarks = tuple(dict.fromkeys(remarks))
        self._columns = tuple(columns)
        self._recipe = recipe

    def __reduce__(self) -> tuple[type["MortalityData"], tuple[object, ...]]:
        return type(self), (self._grid, self._source, self._exposure_type, self._remarks, (), self._recipe)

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
        open_age: bool | None = None,
        year_step: int = 1,
        source: str = "arrays",
    ) -> "MortalityData":
        """From counts.

        Parameters
        ----------
        deaths, exposure : array_like
            (age, year) or (population, age, year), with NaN for missing cells.
        ages, years : array_like
            The lower bounds of the age groups, and the first years of the periods.
        region, sex : str or sequence of str
            One for all populations, or one for each.
        exposure_type : {"central", "initial"}
            Person-years, or those alive at the start of the year.
        age_widths : array_like, optional
            By default each group reaches to the next, and the last is as wide as the one before it.
        open_age : bool, optional
            Whether the last group holds all older ages. If not said, it is closed, with a notice when
            its numbers look open.
        year_step : int
            The years in a period. Counts are totals over the period.
        source : str
            What messages call the data.
        """
        grid = make_grid(
            {"deaths": deaths, "exposure": exposure},
            ages=ages, years=years, region=region, sex=sex,
            age_widths=age_widths, open_age=bool(open_age), year_step=year_step, source=source,
        )  # fmt: skip
        doubts = open_age_remarks(grid, exposure_type) if open_age is None and age_widths is None else []
        return announced(cls(grid, source, exposure_type, doubts))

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
        open_age: bool | None = None,
        year_step: int = 1,
        source: str = "arrays",
    ) -> "MortalityData":
        """From central rates `m`, probabilities `q` of dying within the age group, or both.

        The other arguments are those of `from_arrays`.
        """
        values = {name: array for name, array in (("m", m), ("q", q)) if array is not None}
        if not values:
            raise DataError("Give central rates `m` or death probabilities `q`.")
        grid = make_grid(
            values, ages=ages, years=years, region=region, sex=sex,
            age_widths=age_widths, open_age=bool(open_age), year_step=year_step, source=source,
        )  # fmt: skip
        doubts = open_age_remarks(grid, "central") if open_age is None and age_widths is None else []
        return announced(cls(grid, source, remarks=doubts))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Unpack["ReadArguments"]) -> "MortalityData":
        """From a DataFrame in any layout that `read` knows, with the same options."""
        from bayesmort.readers import read

        return read(frame, **options)  # type: ignore[misc]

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
                age_widths=dataset["age_width"].values, open_age=False,
                year_step=year_step(dataset), source=source,
            )  # fmt: skip
            grid["keep"] = (DIMS, dataset["keep"].transpose(*DIMS).values.astype(bool))
            for name in covariate_names(dataset):
                grid = with_covariate(grid, name, dataset[COVARIATE + name].transpose(*DIMS).values, source)
            remarks, recipe = json.loads(dataset.attrs["remarks"]), str(dataset.attrs.get("recipe", ""))
            return cls(grid, source, dataset.attrs["exposure_type"], remarks, recipe=recipe)
        except (KeyError, json.JSONDecodeError) as error:
            raise DataError(f"This Dataset was not written by MortalityData.to_dataset ({error}).") from error

    @property
    def source(self) -> str:
        """What messages call the data: the names of its files."""
        return self._source

    @property
    def columns(self) -> tuple[ColumnUse, ...]:
        """Which column of which table became what. Only data fresh from `read` knows."""
        return self._columns

    @property
    def recipe(self) -> str:
        """How its files were read, as the TOML of a recipe. It is empty for data made from arrays."""
        return self._recipe

    @property
    def exposure_type(self) -> str:
        """Either "central" (person-years) or "initial" (alive at the start of the year)."""
        return self._exposure_type

    @property
    def has_counts(self) -> bool:
        """Whether there are deaths and exposures, and not only rates."""
        return "deaths" in self._grid

    @property
    def ages(self) -> Integers:
        """The lower bound of each age group."""
        return self._axes["age"].copy()

    @property
    def years(self) -> Integers:
        """The first year of each period."""
        return self._axes["year"].copy()

    @cached_property
    def time(self) -> TimeAxis:
        """The years as an axis, with its step and its gaps."""
        years, empty = self.years, ~self._observed.values.any(axis=(0, 1))
        return TimeAxis(int(years[0]), len(years), year_step(self._grid), tuple(years[empty].tolist()))

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the populations, axes and observed rates, which survives saving."""
        rates = np.nan_to_num(self._rates.values, nan=-1.0)
        labels = json.dumps([self.populations, self.ages.tolist(), self.years.tolist()])
        return hashlib.sha256(labels.encode() + rates.astype("<f4").tobytes()).hexdigest()

    @property
    def age_widths(self) -> Floats:
        """Years spanned by each age group; the last is infinite when it is open."""
        return self._grid.variables["age_width"].values.copy()

    @property
    def open_age(self) -> bool:
        """Whether the last age group holds all older ages."""
        return bool(np.isinf(self.age_widths[-1]))

    @property
    def populations(self) -> list[str]:
        """The label of each population: its region and its sex."""
        return list(self._populations)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of populations, ages and years."""
        return self._grid.variables["keep"].shape

    @property
    def deaths(self) -> xr.DataArray:
        """Deaths as given, in masked cells too."""
        return self._counts("deaths")

    @property
    def exposure(self) -> xr.DataArray:
        """Exposures as given: see `exposure_type`."""
        return self._counts("exposure")

    @property
    def central_exposure(self) -> xr.DataArray:
        """Person-years lived: the initial exposure less half the deaths."""
        return self.exposure.copy(deep=False, data=observed.person_years(self._grid, self._exposure_type))

    @property
    def initial_exposure(self) -> xr.DataArray:
        """Those alive at the start of a year: the central exposure plus half the deaths."""
        if self._exposure_type == "initial":
            return self.exposure
        return (self.exposure + self.deaths / 2).rename("exposure")

    @property
    def covariates(self) -> dict[str, xr.DataArray]:
        """Each covariate on the whole grid, NaN where it is missing."""
        return {name: self._grid[COVARIATE + name].rename(name) for name in covariate_names(self._grid)}

    @property
    def observed(self) -> xr.DataArray:
        """True where a cell is usable."""
        return self._observed.copy(deep=False, data=self._observed.values.copy())

    @cached_property
    def notices(self) -> tuple[str, ...]:
        """What was assumed in reading, and which cells are masked."""
        masked = [
            f"Masked {cells.sum():,} of {cells.size:,} cells {reason} (first: "
            f"{name_cell(self._grid, cells)})."
            for reason, cells in observed.masks(self._grid, self._exposure_type).items()
            if cells.any()
        ]
        return (*self._remarks, *masked)

    def central_rates(self) -> xr.DataArray:
        """Observed m, NaN where masked. From q alone, the m whose life table gives that q back."""
        return self._rates.copy(deep=False, data=self._rates.values.copy())

    def death_probabilities(self) -> xr.DataArray:
        """Observed one-year q, NaN where masked: as given for single ages, else m / (1 + m/2)."""
        if self.has_counts:
            return (self.deaths / self.initial_exposure.where(self._observed)).rename("q")
        probabilities = self._rates / (1 + self._rates / 2)
        if "q" in self._grid:
            given = self._grid["q"]
            probabilities = given.where((given < 1) & (self._grid["age_width"] == 1), probabilities)
        return probabilities.where(self._observed).rename("q")

    def select(
        self,
        *,
        region: Names = None,
        sex: Names = None,
        ages: Span = None,
        years: Span = None,
        population: Names = None,
    ) -> "MortalityData":
        """A part of the data.

        Parameters
        ----------
        region, sex, population : str or sequence of str, optional
            The names to keep.
        ages : (int, int), optional
            Keeps the groups that start in this inclusive range.
        years : (int, int), optional
            Keeps the periods that lie inside this inclusive range. Without it, first and last years in
            which only dropped populations had data are dropped too.
        """
        asked, grid = Selection.of(region, sex, ages, years), self._grid
        regions, sexes = list(grid["region"].values), list(grid["sex"].values)
        labels = [population] if population in self._populations else list(as_names(population))
        require_present(map(str, labels), self._populations, "population", self._source)
        require_present(asked.sexes, sexes, "sex", self._source)
        chosen = asked.chosen_regions(list(dict.fromkeys(regions)), self._source)
        rank = {name: position for position, name in enumerate(chosen)}
        rows = [
            row
            for row in (map(self._populations.index, labels) if labels else range(len(regions)))
            if regions[row] in rank and (not asked.sexes or sexes[row] in asked.sexes)
        ]
        if not rows:
            raise DataError(
                f"{self._source} has no such population. Choose from: {listing(self.populations)}."
            )
        if asked.regions:
            rows.sort(key=lambda row: rank[regions[row]])
        in_years = within(self.years, asked.years, "years", self._source, year_step(grid))
        grid = grid.isel(population=rows)
        if years is None and len(rows) < len(regions):
            present = np.logical_or.reduce(~observed.missing(grid), axis=(0, 1))
            if present.any():
                in_years = observed.first_to_last(present)
        in_ages = within(self.ages, asked.ages, "ages", self._source)
        return self._with(grid.isel(age=in_ages, year=in_years))

    def regroup(
        self, *, age_groups: AgeGroups = None, open_at: int | None = None, year_groups: int | None = None
    ) -> "MortalityData":
        """Pool ages into groups, and years into periods.

        Counts are summed, with exposures as person-years, and a group with a masked cell is masked. Rates
        alone are averaged over the person-years of their life table, and covariates over the exposure.

        Parameters
        ----------
        age_groups : int, "abridged" or sequence of int, optional
            A width, whose multiples start the groups; the groups 0, 1-4, 5-9, ...; or the lower bounds.
        open_at : int, optional
            Sums this age and all older ones into an open group.
        year_groups : int, optional
            The years in a period. The last period ends with the last year.

        Examples
        --------
        >>> import bayesmort as bm
        >>> data = bm.read("sample", years=(1978, 2012))
        >>> data.regroup(age_groups="abridged", open_at=90, year_groups=5).shape
        (2, 20, 7)
        """
        grid, remarks = regrouping.regroup(
            self._grid, self._exposure_type, self._source,
            age_groups=age_groups, open_at=open_at, year_groups=year_groups,
        )  # fmt: skip
        return announced(
            MortalityData(grid, self._source, "central", [*self._remarks, *remarks], recipe=self._recipe),
            self.notices,
        )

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

    def with_covariate(self, name: str, values: ArrayLike) -> "MortalityData":
        """The data with one more covariate, or with new values for one that it has.

        Parameters
        ----------
        name : str
            Its key in `covariates`.
        values : DataArray or array_like
            A DataArray over any of population, age and year is matched by label, and is NaN where it has
            none. Any other array must broadcast to (population, age, year).
        """
        return self._with(with_covariate(self._grid, name, values, self._source))

    def require_one_population(self, purpose: str) -> None:
        """Refuse several populations, and say how to choose one for this purpose."""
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
        """One row a cell: region, sex, age, year, then deaths and exposure, or m and q, then covariates.

        `age_width` is added when ages are grouped or open, `year_step` for periods of several years, and
        `exposure_type` when it is "initial".
        """
        names = [name for name in ("deaths", "exposure", "m", "q") if name in self._grid]
        cells = self._grid[names].where(self._grid["keep"]).assign(self.covariates)
        frame = cells.to_dataframe(("population", "year", "age")).reset_index()
        frame = frame[["region", "sex", "age", "year", *names, *self.covariates]]
        if (self.age_widths != 1).any():
            frame = frame.assign(age_width=np.resize(self.age_widths, len(frame)))
        if self.time.step != 1:
            frame = frame.assign(year_step=self.time.step)
        return frame.assign(exposure_type="initial") if self._exposure_type == "initial" else frame

    def to_dataset(self) -> xr.Dataset:
        """Everything in the data, in a form that netCDF can hold."""
        dataset = self._grid.copy(deep=True).assign(keep=self._grid["keep"].astype("int8"))
        dataset = dataset.assign_attrs(recipe=self._recipe) if self._recipe else dataset
        return dataset.assign_attrs(
            source=self._source, exposure_type=self._exposure_type, remarks=json.dumps(self._remarks)
        )

    @property
    def age_range(self) -> str:
        """The first and last age, such as "50-94" or "0-99+"."""
        last = self.ages[-1]
        return f"{self.ages[0]}-" + (f"{last}+" if self.open_age else f"{last + self.age_widths[-1] - 1:.0f}")

    def describe(self) -> str:
        """The ages, years and content, in one line."""
        ages, time = self.ages, self.time
        grouped = f" in {len(ages)} groups" if (np.nan_to_num(self.age_widths, posinf=1) > 1).any() else ""
        periods = f" in periods of {time.step}" if time.step > 1 else ""
        content = f"deaths and {self._exposure_type} exposures" if self.has_counts else "rates only"
        if names := [
            name for name in covariate_names(self._grid) if name not in (REFERENCE_RATE, AMOUNT_PER_DEATH)
        ]:
            content += f"; covariates {listing(names)}"
        return f"ages {self.age_range}{grouped}; years {time.first}-{time.last_year}{periods}; {content}"

    def _repr_html_(self) -> str:
        counts = {"cells": self.observed}
        if self.has_counts:
            counts |= {"deaths": self.deaths, "exposure": self.exposure}
        sums = {name: own.where(self.observed, 0).sum(("age", "year")).values for name, own in counts.items()}
        table = pd.DataFrame({"population": self.populations, **sums})
        return summary_html(f"{self.source}\n{self.describe()}", table, self.notices)

    def __repr__(self) -> str:
        return f"<MortalityData {listing(self.populations, 6)}; {self.describe()}>"

    @cached_property
    def _axes(self) -> dict[str, Integers]:
        return {name: self._grid[name].values for name in ("age", "year")}

    @cached_property
    def _populations(self) -> tuple[str, ...]:
        return tuple(self._grid["population"].values)

    @cached_property
    def _observed(self) -> xr.DataArray:
        return (
            self._grid["keep"].copy(data=observed.usable(self._grid, self._exposure_type)).rename("observed")
        )

    @cached_property
    def _rates(self) -> xr.DataArray:
        return (
            self._grid["keep"].copy(data=observed.central_rates(self._grid, self._exposure_type)).rename("m")
        )

    def _with(self, grid: xr.Dataset) -> "MortalityData":
        return MortalityData(grid, self._source, self._exposure_type, self._remarks, recipe=self._recipe)

    def _counts(self, name: str) -> xr.DataArray:
        if not self.has_counts:
            raise DataError(
                f"{self._source} holds rates only, and this needs deaths and exposures. Add a file of "
                "exposures, or use a likelihood for rates: weighted, gaussian, lognormal or quantile."
            )
        return self._grid[name].copy(deep=False)


def with_remark(dataset: xr.Dataset, remark: str) -> MortalityData:
    """The data of an edited `to_dataset`, with a notice of the edit that stays among its remarks."""
    remarks = [*json.loads(dataset.attrs["remarks"]), notify(remark)]
    return MortalityData.from_dataset(dataset.assign_attrs(remarks=json.dumps(remarks)))


def announced(data: MortalityData, already: Sequence[str] = ()) -> MortalityData:
    """Warn of the notices of newly made data, which must have a usable cell."""
    if not data.observed.any():
        raise DataError(f"{data.source} has no usable cell in this selection. {' '.join(data.notices)}")
    for notice in data.notices:
        if notice not in already:
            notify(notice)
    return data
