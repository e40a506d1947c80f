"""The study of one region: fit both sexes, model the errors of their ratio, and forecast it."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.errors import ConvergenceWarning, DataError, Notice, notify
from bayesmort.lifetable import m_to_q, q_to_m, summarise
from bayesmort.models import Model
from bayesmort.results import fit
from bayesmort.studies.gender_gap.cir import simulate_cir, stationary_sd
from bayesmort.studies.gender_gap.noise import noise_band
from bayesmort.studies.gender_gap.point import maximum_likelihood, published_estimate
from bayesmort.studies.gender_gap.posterior import carry_uncertainty, sample_coordinates, to_natural

SEXES = ("male", "female")
SHORTEST_SERIES = 6
KEPT_DRAWS = 1000
CHECKS = ("max_rhat", "min_ess_bulk", "divergences", "converged")


@dataclass(frozen=True)
class Settings:
    """The arguments of `gender_gap` that every region shares."""

    model: Model
    method: str
    cir_ages: tuple[int, int]
    pooled: bool
    as_published: bool
    to: int
    level: float
    replicates: int
    sampler: dict[str, float]
    evaluations: int | None = None


@dataclass(frozen=True, repr=False)
class RegionGap:
    """One region's results. A point study holds one draw."""

    region: str
    observed: xr.DataArray
    """The observed ratio (age, year), NaN at gaps."""
    fitted: xr.DataArray
    """The fitted ratio (draw, age, year)."""
    draws: xr.Dataset
    """alpha, zeta, sigma and stationary_sd (draw, age), each draw paired with that of `fitted`."""
    parameters: pd.DataFrame
    forecast: pd.DataFrame
    diagnostics: dict[str, dict[str, float]]
    notices: tuple[str, ...]

    @property
    def errors(self) -> xr.DataArray:
        """Y, the observed ratio over the fitted one (draw, age, year)."""
        return (self.observed / self.fitted).transpose("draw", ...).rename("error")

    def __repr__(self) -> str:
        ages, years = self.draws.age.values, self.observed.year.values
        return f"Gender gap of {self.region}, CIR at ages {ages[0]}-{ages[-1]}, {years[0]}-{years[-1]}"


def study_region(region: str, data: MortalityData, settings: Settings, seed: int) -> dict[str, object]:
    """The fields of one region's `RegionGap`, as plain values that a batch can store."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        warnings.simplefilter("always", ConvergenceWarning)
        gap = _study(region, data, settings, seed)
    ours = [str(w.message) for w in caught if issubclass(w.category, Notice | ConvergenceWarning)]
    return vars(gap) | {"notices": tuple(dict.fromkeys(f"{region}: {text}" for text in ours))}


def _fitted_apart(data: MortalityData, model: Model) -> dict[str, MortalityData]:
    """The data of each fit, males first: one fit of both sexes if the model can, or else one of each."""
    sexes = {sex: data.select(sex=sex) for sex in SEXES}
    if not model.multipopulation:
        return sexes
    return {"both sexes": data.select(population=[one.populations[0] for one in sexes.values()])}


def _study(region: str, data: MortalityData, settings: Settings, seed: int) -> RegionGap:
    seeds = iter(np.random.default_rng(seed).integers(2**31, size=5).tolist())
    bayesian, sampler = settings.method != "point", settings.sampler
    parts = _fitted_apart(data, settings.model)
    fits = [
        fit(settings.model, part, method=settings.method, seed=next(seeds), progress=False, **sampler)  # type: ignore[arg-type]
        for part in parts.values()
    ]
    diagnostics = {name: one.diagnostics for name, one in zip(parts, fits, strict=True) if one.diagnostics}
    observed = _ratio(*(one.data.central_rates().where(one.used).where(lambda m: m > 0) for one in fits))
    ages = _usable_ages(observed, settings.cir_ages)

    # Forecasts also answer for the fitted years, which keeps past and future paired draw by draw.
    paths = min(KEPT_DRAWS, *(one.n_draws for one in fits)) if bayesian else KEPT_DRAWS
    forecasts = [one.forecast(settings.to, paths=paths) for one in fits]
    kept = slice(None if bayesian else 1)
    fitted = _ratio(
        *(_model_rates(one.central_rates(observed.year.values, draws=kept), settings) for one in forecasts)
    )
    errors = (observed / fitted).sel(age=ages).transpose("draw", "age", "year").values

    if bayesian:
        typical = np.exp(np.log(errors).mean(axis=0))
        options = sampler | {"seed": next(seeds)}
        sampled, diagnostics["CIR"] = sample_coordinates(typical, ages, settings.pooled, options)
        draws = _named(ages, *to_natural(carry_uncertainty(sampled, typical, errors)))
        table = _posterior_table(draws, settings.level)
    else:
        published = partial(published_estimate, evaluations=settings.evaluations)
        estimate = published if settings.as_published else maximum_likelihood
        *estimates, identified = np.array([estimate(series) for series in errors[0]]).T
        draws = _named(ages, *(values[None] for values in estimates))
        table = draws.isel(draw=0).to_dataframe().reset_index()
        table = table.assign(feller=_feller(draws).values[0], identified=identified.astype(bool))

    if settings.replicates and data.has_counts:
        truths = (
            [fit(settings.model, part, method="point", progress=False) for part in parts.values()]
            if bayesian
            else fits
        )
        rows = np.searchsorted(data.ages, ages)
        table = table.join(noise_band(truths, rows, settings.replicates, settings.level, next(seeds)))

    future = _ratio(*(_model_rates(one.central_rates(), settings) for one in forecasts))
    corrected = future.sel(age=ages) * _future_errors(errors, draws, future, next(seeds))
    forecast = pd.concat(
        [_intervals(future, settings.level, "none"), _intervals(corrected, settings.level, "cir")],
        ignore_index=True,
    )
    checks = {part: {name: getattr(check, name) for name in CHECKS} for part, check in diagnostics.items()}
    return RegionGap(region, observed, fitted.astype("float32"), draws, table, forecast, checks, notices=())


def _model_rates(m: xr.DataArray, settings: Settings) -> xr.DataArray:
    """The paper's tables follow from m = -log(1 - q), where a logit model's own rule is q / (1 - q/2)."""
    if not (settings.as_published and settings.model.link == "logit"):
        return m
    return m.copy(data=q_to_m(m_to_q(m.values, "ax"), "constant-force"))


def _ratio(*rates: xr.DataArray) -> xr.DataArray:
    """Males, the first population of the first fit, over females, the last of the last."""
    return (rates[0].isel(population=0, drop=True) / rates[-1].isel(population=-1, drop=True)).rename("ggr")


def _usable_ages(observed: xr.DataArray, span: tuple[int, int]) -> NDArray[np.int64]:
    present = observed.sel(age=slice(*span)).notnull()
    if gaps := int((~present).sum()):
        notify(
            f"{gaps} cells at the CIR ages have no deaths or no data for "
            "one sex, and are gaps in their series."
        )
    usable, ages = (present.sum("year") >= SHORTEST_SERIES).values, present.age.values
    if not usable.any():
        raise DataError(
            f"No age in {span[0]}-{span[1]} has {SHORTEST_SERIES} years with deaths of both sexes: "
            "choose more years, or older CIR ages."
        )
    if not usable.all():
        short = ", ".join(map(str, ages[~usable]))
        notify(f"Ages {short} have under {SHORTEST_SERIES} usable years and are left out.")
    return ages[usable]


def _named(
    ages: NDArray[np.int64], alpha: NDArray[np.float64], zeta: NDArray[np.float64], sigma: NDArray[np.float64]
) -> xr.Dataset:
    values = {
        "alpha": alpha,
        "zeta": zeta,
        "sigma": sigma,
        "stationary_sd": stationary_sd(alpha, zeta, sigma),
    }
    return xr.Dataset({name: (("draw", "age"), value) for name, value in values.items()}, {"age": ages})


def _feller(draws: xr.Dataset) -> xr.DataArray:
    return 2 * draws.alpha * draws.zeta >= draws.sigma**2


def _posterior_table(draws: xr.Dataset, level: float) -> pd.DataFrame:
    table = draws.median("draw").to_dataframe().reset_index()
    for name, values in draws.items():
        bounds = np.percentile(values, [50 - level / 2, 50 + level / 2], axis=0)
        table[f"{name}_lower"], table[f"{name}_upper"] = bounds
    return table.assign(
        p_zeta_above_1=(draws.zeta > 1).mean("draw").values, p_feller=_feller(draws).mean("draw").values
    )


def _future_errors(
    errors: NDArray[np.float64], draws: xr.Dataset, future: xr.DataArray, seed: int
) -> NDArray[np.float64]:
    """CIR paths (draw, age, year), each from the last error that its age has."""
    paths, horizon = future.sizes["draw"], future.sizes["year"]
    idle = np.isfinite(errors[0])[:, ::-1].argmax(axis=1)
    rows = np.arange(len(idle))
    start = np.broadcast_to(errors[:, rows, -1 - idle], (paths, len(idle)))
    alpha, zeta, sigma = (draws[name].values for name in ("alpha", "zeta", "sigma"))
    simulated = simulate_cir(start, alpha, zeta, sigma, horizon + idle.max(), seed=seed)
    return simulated[:, rows[:, None], idle[:, None] + np.arange(horizon)]


def _intervals(ratio: xr.DataArray, level: float, correction: str) -> pd.DataFrame:
    summary = summarise(ratio, level).to_dataframe(["age", "year"]).reset_index()
    return summary.assign(correction=correction)[
        ["correction", "age", "year", "mean", "median", "lower", "upper"]
    ]
