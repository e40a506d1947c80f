"""A weighted mixture of fits, which forecasts as one fit does."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import ModelError
from bayesmort.evaluation.results import Backtest
from bayesmort.results import Fit, Forecast, fit
from bayesmort.streams import stream
from bayesmort.surfaces.long_term import LongTermView
from bayesmort.surfaces.source import Years
from bayesmort.surfaces.surface import RateSurface

PATHS = 4000


def stack(
    backtest: Backtest, data: MortalityData | None = None, *, target: str = "log_rate", **sampler: object
) -> "Ensemble":
    """Weight a backtest's models by their forecasts of `target`, and refit those that earn any weight.

    Parameters
    ----------
    backtest : Backtest
        Of two or more models.
    data : MortalityData, optional
        To refit to; by default the backtest's own, with all its years.
    target : {"log_rate", "e0", "e65"}
        Whose out-of-sample log score sets the weights.
    **sampler
        Passed to `fit`.
    """
    weights, data = backtest.weights(target), backtest.data if data is None else data
    earned = {name: backtest.candidates[name] for name in weights.index[weights >= 1 / PATHS]}
    for name, candidate in earned.items():
        if not candidate.model.multipopulation:
            data.require_one_population(f"an ensemble with {name}")
    fits = {name: fit(model, data, method=method, **sampler) for name, (model, method) in earned.items()}  # type: ignore[arg-type]
    return Ensemble(fits, weights[list(fits)].to_dict())


class Ensemble:
    """Fits to the same populations, ages and last year, each with a weight.

    Parameters
    ----------
    fits, weights : mapping
        Under the same names. The weights are scaled to sum to 1.
    """

    def __init__(self, fits: Mapping[str, Fit], weights: Mapping[str, float]) -> None:
        shares = pd.Series(dict(weights), dtype=float, name="weight").rename_axis("model")
        if (
            set(fits) != set(shares.index)
            or not (np.isfinite(shares) & (shares >= 0)).all()
            or not shares.any()
        ):
            raise ModelError("An ensemble needs a weight for each fit: none negative, and not all zero.")
        if len({(*f.data.populations, *f.data.ages, f.years[-1]) for f in fits.values()}) > 1:
            raise ModelError("The fits of an ensemble must share their populations, ages and last year.")
        self.fits, self.weights = dict(fits), shares / shares.sum()

    def forecast(
        self, to: int, *, paths: int = PATHS, seed: int | None = None, **options: object
    ) -> "Mixture":
        """Each fit gives its share of the paths. The options are those of `Fit.forecast`."""
        if paths < 1 or (seed or 0) < 0:
            raise ModelError("A forecast needs at least one path, and a seed that is not negative.")
        first = next(iter(self.fits.values()))
        seed = first.seed if seed is None else seed
        counts = np.diff(np.round(paths * self.weights.cumsum()), prepend=0).astype(int)
        seeds = stream(seed, "ensemble", first.data.digest).integers(2**31, size=len(counts))
        return Mixture(
            [
                self.fits[name].forecast(to, paths=int(count), seed=int(own), **options)  # type: ignore[arg-type]
                for name, count, own in zip(self.weights.index, counts, seeds, strict=True)
                if count
            ],
            seed,
        )

    def __repr__(self) -> str:
        return "Ensemble of " + ", ".join(f"{name} ({weight:.1%})" for name, weight in self.weights.items())


class Mixture(RateSurface):
    """The paths of several forecasts, interleaved so that any run of them keeps the weights."""

    def __init__(self, members: Sequence[Forecast[Fit]], seed: int | None = None) -> None:
        self.members, self.seed = list(members), members[0].seed if seed is None else seed
        shortest = min(members, key=lambda member: len(member.all_years))
        self.data, self.years, self.all_years = shortest.data, shortest.years, shortest.all_years
        self.notices = tuple(dict.fromkeys(text for member in members for text in member.notices))
        self.long_term_rate = shortest.long_term_rate
        counts = [member.n_draws for member in members]
        self.n_draws = sum(counts)
        order = np.argsort(np.concatenate([(np.arange(n) + 0.5) / n for n in counts]), kind="stable")
        self._member = np.repeat(np.arange(len(counts)), counts)[order]
        self._path = np.concatenate([np.arange(count) for count in counts])[order]

    def _gather(
        self, values_of: Callable[[Forecast[Fit], slice], xr.DataArray], draws: slice
    ) -> xr.DataArray:
        member, path = self._member[draws], self._path[draws]
        parts = []
        for number in np.unique(member):
            own = path[member == number]
            block = values_of(self.members[number], slice(own.min(), own.max() + 1))
            parts.append(block.isel(draw=own - own.min()))
        return xr.concat(parts, "draw").isel(draw=np.argsort(np.argsort(member, kind="stable")))

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the central death rates m, in future years or in fitted ones."""
        return self._gather(
            lambda one, own: one.central_rates(years, draws=own, population=population), draws
        )

    def deaths(self, exposure: xr.DataArray, seed: int | np.random.Generator | None = None) -> xr.DataArray:
        """Predictive death counts, each path with its own model's noise."""
        rng = None if seed is None else np.random.default_rng(seed)
        return self._gather(lambda one, _: one.deaths(exposure, rng), slice(None))

    def _provenance(self) -> dict[str, list[str]]:
        return {"members": [f"{member.n_draws} of {member.fit.model.name}" for member in self.members]}

    def extended(self, to: int) -> "Mixture":
        """The same paths, up to a later year."""
        return Mixture([member.extended(to) for member in self.members], self.seed)

    def varied(self, **options: bool | LongTermView) -> Self:
        """The same draws, under other options: see `Forecast.varied`."""
        others = [member.varied(**options) for member in self.members]
        return self if others == self.members else type(self)(others, self.seed)

    def __repr__(self) -> str:
        shares = ", ".join(self._provenance()["members"])
        return f"Forecast for {self.years[0]}-{self.years[-1]} from a mixture of paths: {shares}"
