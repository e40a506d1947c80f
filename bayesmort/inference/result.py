"""The Fit: parameter draws, and what is derived from them on demand."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, ModelError
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.measures import error_measures
from bayesmort.lifetable.conversion import m_to_q
from bayesmort.lifetable.surface import RateSurface
from bayesmort.models import Model
from bayesmort.models.design import Design
from bayesmort.models.likelihoods import likelihood_of
from bayesmort.models.parameters import Arrays, surface, unlabelled
from bayesmort.models.rates import block, positions, rates_from_improvements

if TYPE_CHECKING:
    from bayesmort.forecast import Forecast

CHUNK_VALUES = 4_000_000


def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("bayesmort", "pymc", "nutpie", "arviz", "numpy", "xarray")}


@dataclass(eq=False, repr=False)
class Fit(RateSurface):
    """A model fitted to data. A point fit holds one draw.

    `posterior` is under the published constraints. `sampled` holds the same draws in the coordinates
    that NUTS used, in which the dynamics are defined.
    """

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
    versions: dict[str, str] = field(default_factory=_versions)

    @cached_property
    def design(self) -> Design:
        return Design(self.model, self.data, quiet=True)

    @property
    def n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def years(self) -> np.ndarray:
        return self.data.years

    @property
    def all_years(self) -> np.ndarray:
        return self.data.years

    def parameters(self, draws: slice | np.ndarray = slice(None)) -> Arrays:
        """The draws as plain arrays, in the coordinates that forecasts use."""
        arrays = unlabelled(self.design, self.posterior if self.sampled is None else self.sampled)
        return {name: values[draws] for name, values in arrays.items()}

    def extra(self, params: Arrays, population: np.ndarray) -> np.ndarray | None:
        """The likelihood's dispersion or sigma, lined up with `surface` at these populations."""
        name = likelihood_of(self.model).extra
        return params[name][:, population] if name else None

    def rates_at(self, params: Arrays, populations: np.ndarray, years: np.ndarray) -> np.ndarray:
        """Central rates (draw, population, age, year) from any parameters, by position."""
        if self.model.improvement:
            return rates_from_improvements(self.design, params, populations, years)
        cells = np.ix_(populations, np.arange(len(self.data.ages)), years)
        eta = surface(self.design, params, *cells)
        return likelihood_of(self.model).central_rates(eta, self.extra(params, cells[0]))

    def central_rates(
        self, years: Any = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the fitted central death rates m."""
        rows, columns = positions(
            self.data, population, self.years if years is None else years, self.all_years
        )
        return block(self.data, self.rates_at(self.parameters(draws), rows, columns), rows, columns)

    def death_probabilities(
        self, years: Any = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the fitted q, with deaths spread evenly over each age group."""
        m = self.central_rates(years, draws=draws, population=population)
        widths = np.where(np.isfinite(self.data.age_widths), self.data.age_widths, 1.0)
        return m.copy(data=m_to_q(m.values, "ax", width=widths[:, None])).rename("q")

    def extended(self, to: int) -> "Fit":
        if to > self.years[-1]:
            raise DataError(
                f"This needs rates up to {to}, but the fit ends in {self.years[-1]}: forecast first."
            )
        return self

    def _mean(self, values_of: Any) -> np.ndarray:
        step = max(1, CHUNK_VALUES // self.design.used.size)
        chunks = (self.parameters(slice(first, first + step)) for first in range(0, self.n_draws, step))
        return sum(values_of(params).sum(axis=0) for params in chunks) / self.n_draws  # type: ignore[return-value]

    def _on_grid(self, values: np.ndarray, fill: Any = np.nan) -> xr.DataArray:
        """Improvement rates lack the first year: pad them to the data's grid."""
        padding = len(self.years) - values.shape[-1]
        padded = np.pad(values, ((0, 0), (0, 0), (padding, 0)), constant_values=fill)
        return self.data.observed.copy(data=padded).rename(None)

    @cached_property
    def _mean_rates(self) -> np.ndarray:
        rows, columns = np.arange(len(self.data.populations)), np.arange(len(self.years))
        return self._mean(lambda params: self.rates_at(params, rows, columns))

    def fitted_rates(self) -> xr.DataArray:
        """The posterior mean of the central rates."""
        return self._on_grid(self._mean_rates).rename("m")

    @property
    def used(self) -> xr.DataArray:
        """The cells that are in the likelihood."""
        return self._on_grid(self.design.used, False)

    def observations(self) -> xr.DataArray:
        """The model's observable in the used cells."""
        return self._on_grid(np.where(self.design.used, self.design.response, np.nan))

    def _cells(self, params: Arrays, cells: slice = slice(None)) -> tuple[Any, ...]:
        at = tuple(axis[cells] for axis in np.nonzero(self.design.used))
        eta = surface(self.design, params, *at)
        return self.design.response[at], self.design.exposure[at], eta, self.extra(params, at[0])

    def residuals(self) -> xr.DataArray:
        """Scaled residuals at the posterior mean of the parameters."""
        params = self.parameters(slice(None, None, max(1, self.n_draws // 200)))
        response, exposure, eta, extra = self._cells(params)
        extra = None if extra is None else np.median(extra, axis=0)
        values = np.full(self.design.used.shape, np.nan)
        values[self.design.used] = likelihood_of(self.model).residuals(
            response, exposure, eta.mean(axis=0), extra
        )
        return self._on_grid(values)

    def pointwise_log_likelihood(self, cells: slice = slice(None)) -> np.ndarray:
        """(chain, draw, cell), for a slice of the used cells."""
        density = likelihood_of(self.model).log_density(*self._cells(self.parameters(), cells))
        return density.reshape(self.posterior.sizes["chain"], self.posterior.sizes["draw"], -1)

    def replicate(self, cells: slice = slice(None), seed: Any = None) -> np.ndarray:
        """Posterior predictive draws (draw, cell) of the observable."""
        rng = np.random.default_rng(self.seed if seed is None else seed)
        return likelihood_of(self.model).draw(rng, *self._cells(self.parameters(), cells)[1:])

    @property
    def n_cells(self) -> int:
        return int(self.design.used.sum())

    @property
    def n_parameters(self) -> int:
        """The rank of the predictor. Dispersions and error variances are not counted."""
        return int(self.design.n_parameters)

    @cached_property
    def log_likelihood(self) -> float:
        """At the point estimate, constants included."""
        params = unlabelled(self.design, self.point.expand_dims(chain=1, draw=1))
        return float(likelihood_of(self.model).log_density(*self._cells(params)).sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        count, spare = self.n_parameters, self.n_cells - self.n_parameters - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        return float(self.n_parameters * np.log(self.n_cells) - 2 * self.log_likelihood)

    def measures(self, by_population: bool = False) -> Any:
        """In-sample errors of the central rates: a dict, or a DataFrame with a row per population."""
        observed = self.data.central_rates().where(self.used).values
        if not by_population:
            return error_measures(observed, self._mean_rates)
        rows = [error_measures(*pair) for pair in zip(observed, self._mean_rates, strict=True)]
        return pd.DataFrame(rows, index=pd.Index(self.data.populations, name="population"))

    def summary(self) -> dict[str, Any]:
        names = ("method", "seed", "n_cells", "n_parameters", "log_likelihood", "aic", "aicc", "bic")
        summary = {"model": self.model.name, "likelihood": self.model.likelihood}
        summary |= {name: getattr(self, name) for name in names}
        more = {"measures": self.measures(), "seconds": self.seconds, "notices": list(self.notices)}
        if self.diagnostics:
            parts = ("max_rhat", "min_ess_bulk", "divergences", "converged", "advice")
            more["diagnostics"] = {name: getattr(self.diagnostics, name) for name in parts}
        return summary | more

    def forecast(
        self,
        to: int,
        *,
        jump_off: str | None = None,
        paths: int | None = None,
        noise: bool = True,
        shocks: bool = True,
        seed: int | None = None,
    ) -> "Forecast":
        """Project the rates to the year `to`; see `Forecast` for the options."""
        from bayesmort.forecast import Forecast

        return Forecast(self, to, jump_off=jump_off, paths=paths, noise=noise, shocks=shocks, seed=seed)

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """The posterior in the container that the installed ArviZ works on."""
        import arviz

        if self.stats is None:
            raise ModelError("A point fit has no posterior for ArviZ: fit with the nuts method.")
        groups: dict[str, Any] = {"posterior": self.posterior, "sample_stats": self.stats}
        if log_likelihood:
            pointwise = {"observed": (("chain", "draw", "cell"), self.pointwise_log_likelihood())}
            groups["log_likelihood"] = xr.Dataset(
                pointwise, {d: self.posterior[d] for d in ("chain", "draw")}
            )
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained netCDF file, atomically."""
        from bayesmort.inference.storage import save

        save(self, path)

    def __repr__(self) -> str:
        populations, ages, years = self.data.populations, self.data.ages, self.years
        who = ", ".join(populations) if len(populations) < 4 else f"{len(populations)} populations"
        text = f"Fit of {self.model.name} ({self.model.likelihood}, {self.method}) to {who}, "
        text += f"ages {ages[0]}-{ages[-1]}, {years[0]}-{years[-1]}: log-likelihood {self.log_likelihood:.1f}"
        if check := self.diagnostics:
            text += f"\n{self.n_draws} draws, {'converged' if check.converged else 'NOT CONVERGED'}: R-hat "
            text += f"{check.max_rhat:.3f}, ESS {check.min_ess_bulk:.0f}, {check.divergences} divergences"
        return text
