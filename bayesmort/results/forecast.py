"""The Forecast: a fit's draws, carried into future years."""

from copy import copy
from functools import cached_property, partial
from typing import Generic, Self, TypeVar

import numpy as np
import xarray as xr

from bayesmort.data.grid import DIMS, Flags, Floats, Integers
from bayesmort.display import summary_html
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.models.arrays import Draws
from bayesmort.models.frame import Cells, Future
from bayesmort.models.terms.base import Component
from bayesmort.results.calm import calm_neighbours
from bayesmort.results.fitted import Fitted, calm_surface
from bayesmort.results.forecast_checks import doubts_about
from bayesmort.results.reference import ReferenceSurface
from bayesmort.results.scenario import Scenario, as_dataset, by_period
from bayesmort.streams import stream
from bayesmort.surfaces.long_term import LongTermRate, LongTermView, middle_ages
from bayesmort.surfaces.source import Attributes, RateSource, Years
from bayesmort.surfaces.steering import Steering
from bayesmort.surfaces.summaries import summarise
from bayesmort.surfaces.surface import RateSurface

POINT_PATHS = 2000
LONGEST_HORIZON = 500
CHECKED_PATHS, PATHS_IN_PARTS = 200, 500
PART_TITLES = {"trend": "Trend", "shocks": "Shocks and passing effects"}
FitT = TypeVar("FitT", bound=Fitted)


class Forecast(RateSurface, Generic[FitT]):
    """Simulated future central rates, made by `Fit.forecast`.

    Parameters
    ----------
    fit : Fit
    to : int
        The last calendar year.
    jump_off : {"fitted", "observed"}, optional
        The rates that paths leave from; by default the fitted ones.
    paths : int, optional
        By default one for each posterior draw, or 2000 for a point fit.
    noise : bool
        False leaves out the innovations, and gives each draw's central projection.
    shocks : bool
        False leaves out future shocks, which otherwise recur about as often as they have since 1900.
    seed : int, optional
        By default the fit's. Other data or another model give other random numbers with the same seed.
    covariates : path, DataFrame, Dataset or dict, optional
        The future values of the model's covariates.
    long_term_rate : float, dict or LongTermRate, optional
        The yearly improvement, in percent, that the median converges to: see `lifetable.LongTermRate`.
        `indices` and `parts` stay the model's own.
    lasting_share : float, optional
        The share, from 0 to 1, of the latest shock year's excess mortality that stays for good.

    Attributes
    ----------
    notices : tuple of str
        Reasons to doubt it, which are also given as warnings.
    assumptions : tuple of str
        What it takes the future to hold that the fitted years cannot tell, such as the frequency of shocks.
    reference : RateSurface or None
        For a fit relative to a larger population, that population's rates on the same ages, path by path.
    """

    def __init__(
        self,
        fit: FitT,
        to: int,
        *,
        jump_off: str | None = None,
        paths: int | None = None,
        noise: bool = True,
        shocks: bool = True,
        seed: int | None = None,
        covariates: Scenario | None = None,
        long_term_rate: LongTermView = None,
        lasting_share: float | None = None,
    ) -> None:
        _require_lasting_share(fit, lasting_share)
        choices = fit.design.likelihood.jump_offs
        self.jump_off = jump_off or next(
            (term.jump_off for term in fit.model.terms if term.jump_off), choices[0]
        )
        if self.jump_off not in choices:
            raise ModelError(
                f"{fit.model.name} jumps off from {' or '.join(choices)} rates, not {jump_off!r}."
            )
        if paths is None:
            paths = POINT_PATHS if fit.method == "point" and (noise or fit.reference) else fit.n_draws
        if paths < 1 or (seed or 0) < 0:
            raise ModelError("A forecast needs at least one path, and a seed that is not negative.")
        self.fit, self.data, self.noise, self.shocks = fit, fit.data, noise, shocks
        self.seed, self.n_draws = fit.seed if seed is None else seed, paths
        self.long_term_rate, self.lasting_share = LongTermRate.of(long_term_rate), lasting_share
        self.past_shocks, self.scenario, self.refitted = True, True, False
        self._national: dict[str, tuple[object, Floats]] = {}
        self._chosen = np.arange(paths) * fit.n_draws // paths
        self._start = _repeated(fit.parameters(), self._chosen)
        self._set_horizon(to)
        names = [term.column for term in fit.model.covariates]
        self.covariates = as_dataset(covariates, self.data, names, self.years)
        self._project()
        self._observed = self._last_observed() if self.jump_off == "observed" else None
        cautions = [text for part in fit.design.components for text in part.cautions(self._start)]
        some = self._parameters(slice(None, None, max(1, paths // CHECKED_PATHS)))
        doubts = doubts_about(fit, partial(fit.rates_at, some), len(self.all_years))
        self.notices = tuple(map(notify, [*doubts, *cautions]))

    def _set_horizon(self, to: int) -> None:
        last = self.data.time.last_year
        if not last < to <= last + LONGEST_HORIZON:
            raise ModelError(
                f"The fit ends in {last}: forecast to {last + 1}-{last + LONGEST_HORIZON}, not {to}."
            )
        self.all_years = self.data.time.until(to).years
        self.years = self.all_years[len(self.fit.years) :]

    def _project(self) -> None:
        design = self.fit.design
        self.reference = self._reference_paths()
        future = Future(
            time=design.frame.time.until(int(self.years[-1])),
            steps=len(self.years),
            paths=self.n_draws,
            seed=self.seed if self.noise else None,
            source=f"{self.fit.model.name} {self.data.digest}",
            shocks=self.shocks,
            covariates=by_period(self.covariates, self.data, self.years),
            reference=self.reference.log_rates if self.reference else None,
            lasting_share=self.lasting_share,
        )
        self._paths = dict(self._start)
        for component in design.components:
            self._paths |= component.project(self._start, future)
        own = tuple(text for component in design.components for text in component.assumptions(future))
        self.assumptions: tuple[str, ...] = own or (self._larger.assumptions if self._larger else ())

    def _reference_paths(self) -> ReferenceSurface | None:
        self._larger: Forecast[Fitted] | None = None
        if (larger := self.fit.reference) is None:
            return None
        last = int(self.years[-1]) + self.data.time.step - 1
        to = max(last, larger.data.time.last_year + 1)
        self._larger = Forecast(
            larger,
            to,
            paths=self.n_draws,
            noise=self.noise,
            shocks=self.shocks,
            seed=self.seed,
            lasting_share=self.lasting_share if _has_past_shocks(larger) else None,
        )
        paths = self._larger.varied(past_shocks=self.past_shocks, refitted=self.refitted)
        return ReferenceSurface(self.data, paths, self.years)

    def reference_surface(self) -> ReferenceSurface | None:
        """The `reference`."""
        return self.reference

    def learned_from(self) -> list[RateSource]:
        """Itself, and the forecast of its reference."""
        return [self] if self.reference is None else [self, self.reference.source]

    def _parameters(self, draws: slice) -> Draws:
        return {name: values[draws] for name, values in self._paths.items()}

    def _last_observed(self) -> Floats:
        """The last observed rates, with NaN where they cannot start a path."""
        observed = self.data.central_rates().values[..., -1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            usable = np.isfinite(self.fit.design.likelihood.to_predictor(observed))
        if unusable := int((~usable).sum()):
            notify(f"{unusable} cells of the last year have no usable rate and jump off from the fitted one.")
        return np.where(usable, observed, np.nan)

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Paths of the central death rates m (draw, population, age, year), in future or fitted years."""
        rows, columns = self.fit.positions(population, self._years(years), self.all_years)
        return self._block(draws, rows, columns)

    def _block(self, draws: slice, rows: Integers, columns: Integers) -> xr.DataArray:
        if self.refitted:
            return self.fit.block(self._after_a_refit(draws, rows, columns), rows, columns)
        rates = self.fit.block(self._own_rates(draws, rows, columns), rows, columns)
        if self.long_term_rate is None:
            return rates
        return Steering(self._trend, self.long_term_rate, self.seed).steered(rates, draws)

    def _own_rates(self, draws: slice, rows: Integers, columns: Integers) -> Floats:
        """The model's own view, in which a calm past may stand for its shock years."""
        rates = self._rates(draws, rows, columns)
        if self.past_shocks:
            return rates
        before, after = (neighbours[columns] for neighbours in self._calm_neighbours)
        if (shocked := before != columns).any():
            share = (columns - before)[shocked] / np.maximum(after - before, 1)[shocked]
            earlier, later = (self._rates(draws, rows, side[shocked]) for side in (before, after))
            rates = rates.copy()
            rates[..., shocked] = earlier * (later / earlier) ** np.clip(share, 0, 1)
        return rates

    def _after_a_refit(self, draws: slice, rows: Integers, columns: Integers) -> Floats:
        """Paths whose mean, given the next period's deaths, is the forecast that a refit would make.

        A posterior's own paths are such. But a point fit would also revise its drift, and a long-term rate
        would start again from the refit's view, a period later.
        """
        rates, fitted = self._own_rates(draws, rows, columns), len(self.fit.years)
        if columns.max() <= fitted:
            return rates
        future = np.arange(fitted, columns.max() + 1)
        trend = np.log(self._trend._own_rates(draws, rows, future))
        revision = np.zeros_like(trend)
        if self.follows_the_data:
            surprise = trend[..., :1] - np.log(self._central_trend._own_rates(draws, rows, future[:1]))
            revision += surprise * (future - fitted) / fitted
        if self.long_term_rate:
            ages = middle_ages(self.data.ages, self.data.age_widths)
            revision += self.long_term_rate.shift(trend + revision, ages, self.data.time.step)
        return rates * np.exp(np.nan_to_num(revision[..., np.maximum(columns - fitted, 0)]))

    @property
    def follows_the_data(self) -> bool:
        """Whether it is of a point fit, with indices of its own."""
        return self.fit.method == "point" and self.fit.reference is None

    def _rates(self, draws: slice, rows: Integers, columns: Integers) -> Floats:
        design, last, params = self.fit.design, len(self.fit.years) - 1, self._parameters(draws)
        extra = design.extra(params, rows[:, None, None])
        kept = [one for one in design.components if self.scenario or one.part != "scenario"]
        passing = [one for one in kept if one.passing and not self.past_shocks]

        def predictor(cells: Cells) -> Floats:
            eta = self._predictor(draws, cells, kept)
            if passing and (cells.time <= last).any():
                eta = eta - design.predictor(params, cells, passing) * (cells.time <= last)
            if self._observed is None:
                return eta
            start = design.likelihood.to_predictor(self._observed[rows], extra)
            shift = start - design.predictor(params, design.cells(rows, np.array([last])))
            # A calm past is compared with the future, so both carry the last year's residuals.
            return eta + np.nan_to_num(shift) * ((cells.time > last) | (not self.past_shocks))

        with np.errstate(over="ignore", invalid="ignore"):
            rates = design.likelihood.rates(predictor, design.cells(rows, columns), extra)
        if not np.isfinite(rates.max(initial=0)):
            raise ModelError(
                f"The projected rates of {self.fit.model.name} are not finite: the data do not determine its "
                "terms. Fit by NUTS, with fewer terms or more data, or forecast less far."
            )
        return rates

    def _predictor(self, draws: slice, cells: Cells, components: list[Component]) -> Floats:
        """Regions are asked for one after another, so the latest national part of each sex is kept."""
        design, params = self.fit.design, self._parameters(draws)
        national = [one for one in components if one.is_national]
        if not national or len(cells.population) > 1 or len(design.frame.by_sex) == len(design.used):
            return design.predictor(params, cells, components)
        sex, block = design.frame.sexes[cells.population[0]], (draws, cells.age.tolist(), cells.time.tolist())
        latest = self._national.get(sex)
        if latest is None or latest[0] != block:
            latest = self._national[sex] = block, design.predictor(params, cells, national)
        eta = design.predictor(params, cells, [one for one in components if not one.is_national])
        eta += latest[1]
        return eta

    @property
    def level_year(self) -> int:
        """That of the fit."""
        return self.fit.level_year

    def informed_ages(self, population: str) -> Flags:
        """Those of the fit."""
        return self.fit.informed_ages(population)

    def extended(self, to: int) -> Self:
        """The same paths, up to a later year."""
        if to < self.years[-1] + self.data.time.step:
            return self
        longer = self._copy()
        longer._set_horizon(to)
        longer._project()
        return longer

    def varied(self, **options: bool | LongTermView) -> Self:
        """The same draws and random numbers, with another `noise`, `shocks` or `long_term_rate`.

        Valuations also use `past_shocks=False`, which takes the shocks out of the fitted years;
        `scenario=False`, which leaves out the covariates' effect; and `refitted=True`, for the one-year view.
        """
        super().varied(**options)
        if options == {"long_term_rate": None}:
            return self._own_view
        changes = {name: value for name, value in options.items() if self._is_changed(name, value)}
        if not changes:
            return self
        other = self._copy()
        vars(other).update(changes)
        other.long_term_rate = LongTermRate.of(other.long_term_rate)
        if self.reference or changes.keys() & {"noise", "shocks"}:
            other._project()
        return other

    def _is_changed(self, name: str, value: bool | LongTermView) -> bool:
        """Whether an option would change the rates."""
        if name == "scenario" and not self.fit.model.covariates:
            return False
        is_revised = self.long_term_rate or any(own.follows_the_data for own in self.learned_from())
        if name == "refitted" and not is_revised:
            return False
        return vars(self)[name] != value

    @cached_property
    def _own_view(self) -> Self:
        own = self._copy()
        own.long_term_rate = None
        return own

    @cached_property
    def _trend(self) -> Self:
        """What a long-term rate steers: the model's own view, without a scenario's effect."""
        return self._own_view.varied(scenario=False)

    @cached_property
    def _central_trend(self) -> Self:
        return self._trend.varied(noise=False)

    @cached_property
    def _calm_neighbours(self) -> tuple[Integers, Integers]:
        return calm_neighbours(self.fit, len(self.all_years))

    def _copy(self) -> Self:
        """A shallow copy, without what has been computed from the paths."""
        other = copy(self)
        for name in ("indices", "_own_view", "_trend", "_central_trend", "_calm_neighbours", "_medians"):
            vars(other).pop(name, None)
        other._national = {}
        return other

    @cached_property
    def indices(self) -> xr.Dataset:
        """The fitted and projected indices, on the scale of the fit's reported ones."""
        design = self.fit.design
        published = _repeated(design.unlabelled(self.fit.posterior), self._chosen)
        calm = partial(calm_surface, design, self._paths, len(self.all_years))
        found = [component.indices(self._paths, published, calm) for component in design.components]
        return xr.Dataset({name: index for indices in found for name, index in indices.items()})

    def parts(self, population: str | None = None) -> dict[str, xr.DataArray]:
        """The model's own parts, for one population (by default the first) and some of the paths.

        Returns
        -------
        dict
            "trend" and "shocks" (draw, year) and "cohort" (draw, cohort): their effects on the log rate,
            averaged over ages. Models of period and cohort indices have `indices` instead.
        """
        design, params = (
            self.fit.design,
            self._parameters(slice(None, None, -(-self.n_draws // PATHS_IN_PARTS))),
        )
        rows, columns = self.fit.positions(
            population or self.data.populations[0], self.all_years, self.all_years
        )
        found = {}
        for part, title in PART_TITLES.items():
            if chosen := [component for component in design.components if component.part == part]:
                effect = design.predictor(params, design.cells(rows, columns), chosen)[:, 0].mean(axis=1)
                if part == "trend":
                    effect = effect - effect[:, [len(self.fit.years) - 1]]
                found[part] = xr.DataArray(
                    effect, {"year": self.all_years}, ("draw", "year"), attrs={"long_name": title}
                )
        cohorts = [
            one
            for component in design.components
            if (one := component.cohort_effect(params, rows[0])) is not None
        ]
        if cohorts:
            found["cohort"] = sum(cohorts[1:], cohorts[0]).assign_attrs(long_name="Cohort effect")
        return found

    def deaths(self, exposure: xr.DataArray, seed: int | np.random.Generator | None = None) -> xr.DataArray:
        """Predictive death counts for central exposures with the dims population, age and year."""
        if set(exposure.dims) != set(DIMS) or (exposure < 0).any():
            raise DataError("Exposures need the dims population, age and year, and cannot be negative.")
        labels, years = exposure.population.values, self._years(exposure.year.values)
        if not (np.isin(labels, self.data.populations).all() and np.isin(exposure.age, self.data.ages).all()):
            raise DataError("The exposures hold a population or an age that was not fitted.")
        found = [self.fit.positions(label, years, self.all_years) for label in labels]
        rows, columns = np.concatenate([row for row, _ in found]), found[0][1]
        rates = self._block(slice(None), rows, columns).sel(age=exposure.age.values)
        given, extra = exposure.transpose(*DIMS).values, self.fit.extra(self._paths, rows[:, None, None])
        own = stream(self.seed, self.data.digest, "deaths", str(rows), str(columns))
        rng = own if seed is None else np.random.default_rng(seed)
        likelihood, ages = self.fit.design.likelihood, np.searchsorted(self.data.ages, exposure.age.values)
        extra = likelihood.extra_at(extra, self.data, rows, ages)
        deaths = likelihood.deaths(rng, np.nan_to_num(given), rates.values, extra)
        return rates.copy(data=np.where(np.isnan(given), np.nan, deaths)).rename("deaths")

    def _provenance(self) -> Attributes:
        view = {"long_term_rate": self.long_term_rate.describe()} if self.long_term_rate else {}
        return {
            "model": self.fit.model.model_dump_json(),
            "seed": self.seed,
            "jump_off": self.jump_off,
            **view,
        }

    def _repr_html_(self) -> str:
        years, age = self.years[[0, -1]], 65 if 65 in self.data.ages else int(self.data.ages[0])
        rates = self.central_rates(
            np.unique(years), draws=slice(None, None, max(1, self.n_draws // CHECKED_PATHS))
        )
        table = summarise(1000 * rates.sel(age=age)).to_dataframe().reset_index()
        table = table[["population", "year", "median", "lower", "upper"]]
        return summary_html(f"{self!r}\nDeaths per 1,000 at age {age}, with 90% intervals:", table)

    def __repr__(self) -> str:
        span = f"{self.years[0]}-{self.years[-1] + self.data.time.step - 1}"
        lines = [f"Forecast for {span}: {self.n_draws} paths from {self.jump_off} rates", *self.notices]
        return "\n".join([*lines, repr(self.fit)])


def _has_past_shocks(fit: Fitted | None) -> bool:
    if fit is None:
        return False
    return any(one.has_past_shocks for one in fit.design.components) or _has_past_shocks(fit.reference)


def _require_lasting_share(fit: Fitted, share: float | None) -> None:
    if share is not None and not 0 <= share <= 1:
        raise ModelError(f"The lasting share of a shock is from 0 to 1, such as 0.25, not {share}.")
    if share and not _has_past_shocks(fit):
        raise ModelError(
            "--lasting-share keeps a part of the latest shock, and this fit has no effect for one. It needs "
            "shock years among its data, and a fit by NUTS or Laplace."
        )


def _repeated(draws: Draws, chosen: Integers) -> Draws:
    """The chosen draws, with no copy where they are all of them or one alone."""
    count = max(map(len, draws.values()))
    if count == 1:
        return {
            name: np.broadcast_to(values, (len(chosen), *values.shape[1:])) for name, values in draws.items()
        }
    return draws if count == len(chosen) else {name: values[chosen] for name, values in draws.items()}
