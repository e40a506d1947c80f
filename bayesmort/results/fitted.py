"""What a fit holds, and the rates that follow from its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from importlib.metadata import version

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.design.design import Design
from bayesmort.errors import DataError
from bayesmort.inference.diagnostics import Diagnostics, Quality
from bayesmort.lifetable.conversion import m_to_q
from bayesmort.models import Model, Trend
from bayesmort.models.arrays import Draws
from bayesmort.surfaces.source import Years
from bayesmort.surfaces.surface import RateSurface
from bayesmort.surfaces.threads import in_threads

CHUNK_VALUES = 2_000_000


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("bayesmort", "pymc", "nutpie", "arviz", "numpy", "xarray")}


def chunks_of(draws: Draws, cells: int) -> Iterator[Draws]:
    """The draws in runs that are short enough to evaluate on this many cells."""
    step = max(1, CHUNK_VALUES // cells)
    for first in range(0, max(map(len, draws.values())), step):
        yield {name: values[first : first + step] for name, values in draws.items()}


def calm_surface(design: Design, draws: Draws, periods: int) -> Iterator[Floats]:
    """The predictor less its shocks over this many periods, a chunk of draws at a time."""
    cells = design.cells(np.arange(len(design.used)), np.arange(periods))
    lasting = [component for component in design.components if not component.passing]
    chunks = list(chunks_of(draws, int(np.prod(cells.shape))))
    return in_threads(lambda chunk: design.predictor(chunk, cells, lasting), chunks)


@dataclass(eq=False, repr=False)
class Fitted(RateSurface):
    """The fields of a `Fit`, and its rates."""

    model: Model
    data: MortalityData = field()
    method: str = field()
    seed: int = field()
    point: xr.Dataset = field()
    posterior: xr.Dataset = field()
    seconds: dict[str, float] = field()
    notices: tuple[str, ...] = field()
    sampled: xr.Dataset | None = None
    stats: xr.Dataset | None = None
    diagnostics: Diagnostics | None = None
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))
    quality: Quality | None = None
    estimator: str = "maximum likelihood"
    reference: "Fitted | None" = None
    requested: Model | None = None

    @property
    def has_hindsight(self) -> bool:
        """Whether the model's hyperparameters were learned from years after the data's."""
        return any(
            isinstance(term, Trend) and term.has_hindsight(self.data.time) for term in self.model.terms
        )

    @cached_property
    def design(self) -> Design:
        """The model bound to the data; for a point fit, its baseline."""
        return Design(self.model, self.data, classical=self.method == "point")

    @cached_property
    def n_draws(self) -> int:  # type: ignore[override]
        """Over all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def years(self) -> Integers:  # type: ignore[override]
        """The fitted years."""
        return self.data.years

    @cached_property
    def all_years(self) -> Integers:  # type: ignore[override]
        """The same as `years`."""
        return self.data.years

    @property
    def level_year(self) -> int:
        """The data's last year. A graduation has no trend, and applies to the mean year of its deaths."""
        time = self.data.time
        if not (self.model.is_graduation and self.data.has_counts):
            return time.last_year
        deaths = np.where(self.design.used, self.data.deaths.values, 0).sum(axis=(0, 1))
        return round(float(np.average(time.years, weights=deaths + 1e-9)) + (time.step - 1) / 2)

    @property
    def advice(self) -> str:
        """Why the draws cannot be trusted and what to try; empty if they passed their checks."""
        check = self.diagnostics or self.quality
        return check.advice if check else ""

    @cached_property
    def _draws(self) -> Draws:
        return self.design.unlabelled(self.posterior if self.sampled is None else self.sampled)

    def parameters(self, draws: slice | Integers = slice(None)) -> Draws:
        """The draws as plain arrays, in the coordinates that forecasts use."""
        return {name: values[draws] for name, values in self._draws.items()}

    def extra(self, params: Draws, population: Integers) -> Floats | None:
        """The likelihood's dispersion or sigma (draw, ...) for an array of populations."""
        return self.design.extra(params, population)

    def rates_at(self, params: Draws, populations: Integers, years: Integers) -> Floats:
        """Central rates (draw, population, age, year) from any parameters, by position."""
        design = self.design
        cells, extra = design.cells(populations, years), self.extra(params, populations[:, None, None])
        with np.errstate(over="ignore"):
            return design.likelihood.rates(partial(design.predictor, params), cells, extra)

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the fitted central death rates m, with the dims (draw, population, age, year)."""
        rows, columns = self.positions(population, self._years(years), self.all_years)
        return self.block(self.rates_at(self.parameters(draws), rows, columns), rows, columns)

    def death_probabilities(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the fitted q, with deaths spread evenly over each age group."""
        m = self.central_rates(years, draws=draws, population=population)
        widths = np.where(np.isfinite(self.data.age_widths), self.data.age_widths, 1.0)
        return m.copy(data=m_to_q(m.values, "ax", width=widths[:, None])).rename("q")

    def informed_ages(self, population: str) -> Flags:
        """The ages with cells in the likelihood, and those that the model borrows from others."""
        return self.design.informed_ages[self._row_of[population]]

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self.data.populations)}

    def positions(
        self, population: str | None, years: Integers, available: Integers
    ) -> tuple[Integers, Integers]:
        """The rows of a population (None for all) and the columns of years, counted from the first fitted."""
        if population is not None and population not in self._row_of:
            raise DataError(f"No population {population!r}: choose from {', '.join(self._row_of)}.")
        if len(outside := np.setdiff1d(years, available)):
            step = self.data.time.step
            every = f", every {step} years" if step > 1 else ""
            raise DataError(
                f"No rates for {outside[0]}: the years run from {available[0]} to {available[-1]}{every}."
            )
        rows = np.arange(len(self._row_of)) if population is None else np.array([self._row_of[population]])
        return rows, self.data.time.positions(years)

    def block(self, rates: Floats, rows: Integers, columns: Integers) -> xr.DataArray:
        """Label rates (draw, population, age, year) that lie at these positions."""
        time = self.data.time
        coords = {name: ("population", place.values[rows]) for name, place in self._places.items()}
        coords |= {"age": ("age", self.design.frame.ages), "year": ("year", time.first + time.step * columns)}
        return xr.DataArray(rates, coords, ("draw", "population", "age", "year"), name="m")
