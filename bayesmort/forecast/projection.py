"""The Forecast: a Fit's draws, carried into future years."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, ModelError, notify
from bayesmort.forecast.indices import project
from bayesmort.lifetable.surface import RateSurface
from bayesmort.models.dynamics import shock_basis
from bayesmort.models.likelihoods import likelihood_of
from bayesmort.models.parameters import Arrays, layout, smooth_of, surface, unlabelled
from bayesmort.models.rates import block, positions

if TYPE_CHECKING:
    from bayesmort.inference import Fit

POINT_PATHS = 2000
LONGEST_HORIZON = 500


class Forecast(RateSurface):
    """Simulated future central rates: one path per posterior draw, unless `paths` says otherwise.

    `jump_off` starts the paths from the "fitted" rates (the default) or the last "observed" ones.
    `noise=False` leaves out the innovations. `shocks=False` leaves out future shocks, which otherwise
    recur as often as the model's shock years did in the fitted years.
    """

    def __init__(
        self,
        fit: "Fit",
        to: int,
        *,
        jump_off: str | None = None,
        paths: int | None = None,
        noise: bool = True,
        shocks: bool = True,
        seed: int | None = None,
    ) -> None:
        last = int(fit.years[-1])
        if not last < to <= last + LONGEST_HORIZON:
            raise ModelError(
                f"The fit ends in {last}: forecast to {last + 1}-{last + LONGEST_HORIZON}, not {to}."
            )
        choices = ("smoothed",) if fit.model.improvement else ("fitted", "observed")
        self.jump_off = jump_off or choices[0]
        if self.jump_off not in choices:
            raise ModelError(
                f"{fit.model.name} jumps off from {' or '.join(choices)} rates, not {jump_off!r}."
            )
        if paths is None:
            paths = POINT_PATHS if fit.method == "point" and noise else fit.n_draws
        if paths < 1 or (seed or 0) < 0:
            raise ModelError("A forecast needs at least one path, and a seed that is not negative.")
        self.fit, self.data, self.noise, self.shocks = fit, fit.data, noise, shocks
        self.seed = fit.seed if seed is None else seed
        self.n_draws = paths
        self.years, self.all_years = np.arange(last + 1, to + 1), np.arange(fit.years[0], to + 1)
        self._chosen = np.arange(paths) * fit.n_draws // paths
        start = fit.parameters(self._chosen)
        self._paths = project(fit.design, start, to, self.seed if noise else None, fit.method == "point")
        self._gap = self._jump_off_gap() if self.jump_off == "observed" else None

    def _parameters(self, draws: slice) -> Arrays:
        return self.fit.parameters(self._chosen[draws]) | {k: path[draws] for k, path in self._paths.items()}

    def _jump_off_gap(self) -> np.ndarray:
        """The last observed rates on the link scale; NaN where they cannot start a path."""
        observed = self.data.central_rates().values[..., -1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = likelihood_of(self.fit.model).to_predictor(observed)
        if unusable := int((~np.isfinite(gap)).sum()):
            notify(f"{unusable} cells of the last year have no usable rate and jump off from the fitted one.")
        return np.where(np.isfinite(gap), gap, np.nan)

    def central_rates(
        self, years: Any = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the central death rates m, in future years or in fitted ones."""
        fit = self.fit
        rows, columns = positions(
            self.data, population, self.years if years is None else years, self.all_years
        )
        params, last = self._parameters(draws), len(fit.years) - 1
        if fit.model.improvement:
            return block(self.data, fit.rates_at(params, rows, columns), rows, columns)
        row, age, column = np.ix_(rows, np.arange(len(self.data.ages)), columns)
        eta = surface(fit.design, params, row, age, column)
        if self._gap is not None:
            shift = self._gap[rows] - surface(fit.design, params, row, age, np.full((1, 1, 1), last))
            eta = eta + np.nan_to_num(shift) * (column > last)
        if self.shocks and self.noise and "shock" in params:
            eta = eta + self._future_shocks(params, draws, rows, columns - last)
        rates = likelihood_of(fit.model).central_rates(eta, fit.extra(params, row))
        return block(self.data, rates, rows, columns)

    def _future_shocks(
        self, params: Arrays, draws: slice, rows: np.ndarray, horizons: np.ndarray
    ) -> np.ndarray:
        """Each future year repeats one fitted year at random: a shock year's shock, or nothing."""
        profiles = params["shock"][:, rows] @ shock_basis(self.data.ages)
        count = profiles.shape[2]
        profiles = np.pad(profiles, ((0, 0), (0, 0), (0, 1), (0, 0)))
        rng = np.random.default_rng([self.seed, 1000])
        repeated = rng.integers(len(self.fit.years), size=(len(self.years) + 1, self.n_draws))
        repeated[0] = count
        chosen = np.minimum(repeated[np.maximum(horizons, 0), draws].T, count)
        return np.take_along_axis(profiles, chosen[:, None, :, None], axis=2).swapaxes(2, 3)

    def extended(self, to: int) -> "Forecast":
        """The same paths, up to a later year."""
        if to <= self.years[-1]:
            return self
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("jump_off", "noise", "shocks", "seed")
        }
        return Forecast(self.fit, to, paths=self.n_draws, **options)

    @property
    def indices(self) -> xr.Dataset:
        """The fitted and projected indices, on the scale of the fit's reported ones."""
        design = self.fit.design
        reported = unlabelled(design, self.fit.posterior)
        variables, paths = {}, self._paths
        if smooth_of(design, paths):
            paths = {"kappa": self._summed_over_ages()}
        for name, path in paths.items():
            row, time = layout(design)[name]
            values = _on_scale_of(reported[name][self._chosen], path)
            first = design.years[0] if time == "year" else design.cohorts[0]
            coords = {time: first + np.arange(path.shape[-1])} | (
                {row: list(design.coords[row])} if row else {}
            )
            variables[name] = xr.DataArray(
                values if row else values[:, 0], coords, ("draw", *filter(None, (row, time)))
            )
        return xr.Dataset(variables)

    def _summed_over_ages(self) -> np.ndarray:
        cells = np.ix_(np.arange(1), np.arange(len(self.data.ages)), np.arange(len(self.all_years)))
        chunks = (self._parameters(slice(first, first + 250)) for first in range(0, self.n_draws, 250))
        calm = ({name: values for name, values in chunk.items() if name != "shock"} for chunk in chunks)
        return np.concatenate([surface(self.fit.design, params, *cells).sum(axis=2) for params in calm])

    def deaths(self, exposure: xr.DataArray, seed: Any = None) -> xr.DataArray:
        """Predictive death counts for central exposures (population, age, year)."""
        if set(exposure.dims) != {"population", "age", "year"} or (exposure < 0).any():
            raise DataError("Exposures need the dims population, age and year, and cannot be negative.")
        rates = self.central_rates(exposure.year.values)
        try:
            rates = rates.sel(population=exposure.population.values, age=exposure.age.values)
        except KeyError:
            raise DataError("The exposures hold a population or an age that was not fitted.") from None
        rows = np.array([list(self.data.populations).index(label) for label in exposure.population.values])
        extra = self.fit.extra(self.fit.parameters(self._chosen), rows[:, None, None])
        given = exposure.transpose("population", "age", "year").values
        rng = np.random.default_rng([self.seed, 2000] if seed is None else seed)
        deaths = likelihood_of(self.fit.model).deaths(rng, np.nan_to_num(given), rates.values, extra)
        return rates.copy(data=np.where(np.isnan(given), np.nan, deaths)).rename("deaths")

    def _provenance(self) -> dict[str, Any]:
        return {"model": self.fit.model.model_dump_json(), "seed": self.seed, "jump_off": self.jump_off}

    def __repr__(self) -> str:
        span = f"{self.years[0]}-{self.years[-1]}"
        return f"Forecast for {span}: {self.n_draws} paths from {self.jump_off} rates\n{self.fit!r}"


def _on_scale_of(reported: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The reported index, continued by the path's later steps times its regression on the path."""
    length = reported.shape[-1]
    past = path[..., :length] - path[..., :length].mean(axis=-1, keepdims=True)
    slope = (past * reported).sum(axis=-1, keepdims=True) / (past**2).sum(axis=-1, keepdims=True)
    future = reported[..., -1:] + slope * (path[..., length:] - path[..., length - 1 : length])
    return np.concatenate([reported, future], axis=-1)
