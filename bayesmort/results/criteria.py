"""How well a fit describes its own data: residuals, errors and information criteria."""

from functools import cached_property
from typing import Literal, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.design.design import Design
from bayesmort.design.identification import rank
from bayesmort.models.arrays import Draws
from bayesmort.models.frame import Cells
from bayesmort.results.fitted import Fitted, chunks_of
from bayesmort.results.measures import error_measures
from bayesmort.streams import stream
from bayesmort.surfaces.threads import in_threads

MOMENT_VALUES = 40_000_000  # draws times cells, for the predictor's posterior mean and variance
MOMENT_DRAWS = (100, 1000)


class Assessed(Fitted):
    """The part of a `Fit` that sets it against its data."""

    def _on_grid(self, values: Floats | Flags, fill: float = np.nan) -> xr.DataArray:
        """Improvement rates lack the first year: pad them to the data's grid."""
        padding = len(self.years) - values.shape[-1]
        padded = np.pad(values, ((0, 0), (0, 0), (padding, 0)), constant_values=fill)
        return self.data.observed.copy(data=padded).rename(None)

    @cached_property
    def _mean_rates(self) -> Floats:
        rows, columns = np.arange(len(self.data.populations)), np.arange(len(self.years))
        chunks = list(chunks_of(self.parameters(), self.data.observed.size))
        sums = in_threads(lambda chunk: self.rates_at(chunk, rows, columns).sum(axis=0), chunks)
        return sum(sums, np.zeros(self.data.shape)) / self.n_draws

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

    @cached_property
    def _used_cells(self) -> tuple[Integers, ...]:
        return np.nonzero(self.design.used)

    def _at_cells(
        self, draws: Draws, cells: slice = slice(None)
    ) -> tuple[Floats, Floats, Floats, Floats | None]:
        """The response, exposure, predictor (draw, cell) and extra parameter of a run of used cells."""
        design = self.design
        population, age, time = at = tuple(axis[cells] for axis in self._used_cells)
        etas = [np.empty((max(map(len, draws.values())), 0))]
        for row in np.unique(population):  # each population's run lies within a narrow block of ages
            own = population == row
            ages, periods = np.arange(age[own].min(), age[own].max() + 1), np.arange(design.used.shape[2])
            block = design.predictor(draws, Cells(design.frame, np.array([row]), ages, periods))
            etas.append(block[:, 0, age[own] - ages[0], time[own]])
        return design.response[at], design.exposure[at], np.hstack(etas), self.extra(draws, population)

    @cached_property
    def _typical(self) -> tuple[Floats, Floats, Floats | None]:
        """In each used cell, the predictor's posterior mean and variance, and the median extra parameter."""
        design = self.design
        wanted = int(np.clip(MOMENT_VALUES // design.used.size, *MOMENT_DRAWS))
        draws = self.parameters(slice(None, None, max(1, self.n_draws // wanted)))

        def moments(chunk: Draws) -> Floats:
            eta = design.predictor(chunk, design.frame.cells())
            return np.array([eta.sum(axis=0), np.einsum("d...,d...", eta, eta)])

        count, chunks = max(map(len, draws.values())), list(chunks_of(draws, design.used.size))
        sums, squares = sum(in_threads(moments, chunks), np.zeros((2, *design.used.shape)))
        mean, extra = sums[design.used] / count, self.extra(draws, np.arange(len(design.used)))
        median = None if extra is None else np.median(extra, axis=0)[self._used_cells[0]]
        return mean, squares[design.used] / count - mean**2, median

    def residuals(self) -> xr.DataArray:
        """Scaled residuals at the posterior mean of the predictor."""
        design, (eta, _, extra) = self.design, self._typical
        values = np.full(design.used.shape, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            values[design.used] = design.likelihood.residuals(
                design.response[design.used], design.exposure[design.used], eta, extra
            )
        return self._on_grid(values)

    def pointwise_log_likelihood(self, cells: slice = slice(None)) -> Floats:
        """(chain, draw, cell), for a slice of the used cells."""
        density = self.design.likelihood.log_density(*self._at_cells(self.parameters(), cells))
        return density.reshape(self.posterior.sizes["chain"], self.posterior.sizes["draw"], -1)

    def replicate(self, cells: slice = slice(None), seed: int | np.random.Generator | None = None) -> Floats:
        """Posterior predictive draws (draw, cell) of the observable, for a slice of the used cells."""
        own = stream(self.seed, self.data.digest, "replicate", str(cells))
        rng = own if seed is None else np.random.default_rng(seed)
        return self.design.likelihood.draw(rng, *self._at_cells(self.parameters(), cells)[1:])

    @property
    def n_cells(self) -> int:
        """The number of cells in the likelihood."""
        return int(self.design.used.sum())

    @property
    def criteria_label(self) -> str:
        """Whose figures `log_likelihood`, `n_parameters`, `aic`, `aicc` and `bic` are, and where taken."""
        if self.design.model.needs_priors:
            return f"{self.model.name} at its posterior mean, with effective parameters"
        whose = (
            f"the {self.model.baseline.name} baseline of {self.model.name}"
            if self.model.needs_priors
            else self.model.name
        )
        return f"{whose} at its {self.estimator} estimate"

    @cached_property
    def n_parameters(self) -> int:
        """The rank of the predictor, without dispersions or error variances.

        For a model that needs its priors it is the effective number: the sum over cells of the predictor's
        posterior variance times the cell's information.
        """
        design = self.design
        if not design.model.needs_priors:
            return rank(design)
        eta, variance, extra = self._typical
        return round(
            float(variance @ design.likelihood.information(design.exposure[design.used], eta, extra))
        )

    @cached_property
    def log_likelihood(self) -> float:
        """With all constants, at the estimate that `criteria_label` names."""
        design = self.design
        if design.model.needs_priors:
            eta, _, extra = self._typical
        else:
            classical = Design(self.model, self.data, classical=True)
            values = classical.unlabelled(self.point)
            eta = classical.predictor(values, classical.frame.cells())[0][design.used]
            extra = classical.extra(values, self._used_cells[0])
        used = design.used
        return float(
            design.likelihood.log_density(design.response[used], design.exposure[used], eta, extra).sum()
        )

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """The AIC, corrected for few cells."""
        count, spare = self.n_parameters, self.n_cells - self.n_parameters - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return float(self.n_parameters * np.log(self.n_cells) - 2 * self.log_likelihood)

    @overload
    def measures(self, by_population: Literal[False] = False) -> dict[str, float]: ...
    @overload
    def measures(self, by_population: Literal[True]) -> pd.DataFrame: ...
    def measures(self, by_population: bool = False) -> dict[str, float] | pd.DataFrame:
        """In-sample errors of the central rates: a dict, or a DataFrame with a row per population."""
        observed = self.data.central_rates().where(self.used).values
        if not by_population:
            return error_measures(observed, self._mean_rates)
        rows = [error_measures(*pair) for pair in zip(observed, self._mean_rates, strict=True)]
        return pd.DataFrame(rows, index=pd.Index(self.data.populations, name="population"))
