"""Refit at each origin, forecast, and score against what followed."""

import os
import time
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.batch import run_batch
from bayesmort.data import MortalityData
from bayesmort.errors import ConvergenceWarning, DataError, ModelError, notify
from bayesmort.evaluation.candidates import Candidate, Entries, candidates_of
from bayesmort.evaluation.results import Backtest
from bayesmort.evaluation.scoring import Band, score_forecast
from bayesmort.results import Fit, fit
from bayesmort.results.relative_data import with_older_ages

DEFAULT_BANDS = ((0, 50), (51, 200), (50, 89))
FEWEST_YEARS, FEWEST_PATHS = 5, 20


def backtest(
    models: Entries,
    data: MortalityData,
    origins: int | Iterable[int],
    *,
    horizon: int | None = None,
    window: int | None = None,
    bands: Sequence[Band] | None = None,
    periods: Mapping[str, tuple[int, int]] | None = None,
    method: str = "nuts",
    jump_off: str | None = None,
    paths: int = 1000,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
    by: str | None = None,
    reference: Fit | None = None,
) -> Backtest:
    """Fit each model to the years up to each origin, and score its forecast of the later years.

    Parameters
    ----------
    models : str, Model or Candidate, or a list or dict of them
        Multipopulation models are fitted jointly, others to each population.
    data : MortalityData
    origins : int or iterable of int
        The last fitted years.
    horizon, window : int, optional
        How many years to score after each origin, and to fit up to it; by default, all.
    bands : sequence of (int, int), optional
        The age bands in which rates are scored.
    periods : dict, optional
        Limits regions to their own (first, last) years.
    method, draws, tune, chains, seed
        As for `fit`.
    jump_off, paths
        As for `Fit.forecast`.
    workers, scheduler, store, progress
        As for `run_batch`. Finished fits' scores are kept in the folder `store`.
    by : {"region"}, optional
        Fits each region's populations together, and the regions apart.
    reference : Fit, optional
        For the model `relative`. It should end no later than the first origin.
    """
    candidates = candidates_of(models, method)
    limits = {"horizon": (horizon, 1), "window": (window, FEWEST_YEARS), "paths": (paths, FEWEST_PATHS)}
    for name, (value, least) in (limits | {"seed": (seed, 0)}).items():
        if value is not None and value < least:
            raise ModelError(f"The {name} must be at least {least}, not {value}.")
    if by not in (None, "region"):
        raise ModelError(f"Populations can be fitted apart by region, not by {by!r}.")
    if reference is not None:
        data = with_older_ages(data, reference)
    data, bands = _within_periods(data, periods or {}), _bands_within(data.ages, bands)
    origins = sorted({int(year) for year in (origins if isinstance(origins, Iterable) else [origins])})
    spans = _spans(data, origins, window, horizon)
    if reference is not None and reference.data.time.last_year > origins[0]:
        notify(
            f"The reference has seen the years after {origins[0]}, which flatters the forecasts that use it."
        )
    regions = dict(zip(data.populations, data.observed.region.values, strict=True))

    @cache
    def split(origin: int, group: tuple[str, ...]) -> tuple[MortalityData, list[MortalityData]]:
        span = spans[origin]
        past = data.select(population=group, years=(min(span[label][0] for label in group), origin))
        first = past.time.last_year + 1
        return past, [data.select(population=label, years=(first, span[label][1])) for label in group]

    tasks = {}
    for origin, span in spans.items():
        for name, candidate in candidates.items():
            for group in _groups(list(span), candidate.model.multipopulation, regions if by else None):
                past, futures = split(origin, group)
                # A fit's seed depends on nothing else in the batch, which can therefore grow and resume.
                own_seed = zlib.crc32(repr((seed or 0, origin, group)).encode()) // 2
                sampler: dict[str, object] = (
                    {} if candidate.method == "point" else {"draws": draws, "tune": tune, "chains": chains}
                )
                sampler |= {"reference": reference} if candidate.model.needs_reference else {}
                settings = (sampler | {"seed": own_seed}, {"paths": paths, "jump_off": jump_off})
                tasks[name, origin, group] = (_known_at(candidate, origin), past, futures, bands, *settings)
    batch = run_batch(
        _fit_and_score,
        tasks,
        workers=workers,
        scheduler=scheduler,
        store=store,
        progress=progress,
        label="Fits",
    )
    if not batch.results:
        raise ModelError(f"Every fit failed. The first: {next(iter(batch.failures.values()))}")
    result = Backtest.from_batch(batch, list(tasks), candidates, data, bands)
    if unconverged := int((result.fits.status == "not converged").sum()):
        message = f"{unconverged} of {len(tasks)} fits did not converge. They are scored as they are."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _groups(labels: list[str], together: bool, regions: Mapping[str, str] | None) -> list[tuple[str, ...]]:
    """The sets of populations that are fitted at once."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        groups.setdefault((regions[label] if regions else "") if together else label, []).append(label)
    return [tuple(group) for group in groups.values()]


def _fit_and_score(
    candidate: Candidate,
    past: MortalityData,
    futures: list[MortalityData],
    bands: list[Band],
    sampler: dict[str, object],
    projection: dict[str, Any],
) -> dict[str, Any]:
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # counted by the backtest instead
        fitted = fit(candidate.model, past, method=candidate.method, cores=1, progress=False, **sampler)  # type: ignore[arg-type]
    facts: dict[str, Any] = {"seconds": time.perf_counter() - started, "status": "ok"}
    if check := fitted.diagnostics:
        facts |= {name: getattr(check, name) for name in ("max_rhat", "min_ess_bulk", "divergences")}
    if fitted.advice:
        facts["status"] = "not converged"
    to = int(max(future.years[-1] for future in futures))
    if fitted.model.covariates:  # the scenario is what happened
        happened = [
            xr.Dataset({term.column: one.covariates[term.column] for term in fitted.model.covariates})
            for one in futures
        ]
        projection = projection | {"covariates": xr.concat(happened, "population", join="outer")}
    forecast = central = fitted.forecast(to, **projection)
    if candidate.method == "point":
        unsampled = {name: value for name, value in projection.items() if name != "paths"}
        central = fitted.forecast(to, noise=False, **unsampled)
    scored = {future.populations[0]: score_forecast(forecast, central, future, bands) for future in futures}
    return {"facts": facts, "scored": scored}


def _known_at(candidate: Candidate, origin: int) -> Candidate:
    """Without the shock years that still lay ahead."""
    known = tuple(year for year in candidate.model.shock_years if year <= origin)
    return candidate._replace(model=candidate.model.replace(shock_years=known))


def _within_periods(data: MortalityData, periods: Mapping[str, tuple[int, int]]) -> MortalityData:
    regions = data.observed.region.values
    if absent := [region for region in periods if region not in regions]:
        notify(f"Periods are given for {', '.join(absent)}, which the data does not hold.")
    first, last = np.array([periods.get(region, (-np.inf, np.inf)) for region in regions]).T[..., None, None]
    return data.with_mask((first <= data.years) & (data.years <= last))


def _bands_within(ages: np.ndarray, bands: Sequence[Band] | None) -> list[Band]:
    """All ages first, then each band cut to the ages that it holds."""
    kept = [(int(ages[0]), int(ages[-1]))]
    for low, high in bands or DEFAULT_BANDS:
        if len(inside := ages[(ages >= low) & (ages <= high)]):
            kept.append((int(inside[0]), int(inside[-1])))
        elif bands:
            raise DataError(f"The band {low}-{high} holds none of the ages {ages[0]}-{ages[-1]}.")
    return list(dict.fromkeys(kept))


def _spans(
    data: MortalityData, origins: list[int], window: int | None, horizon: int | None
) -> dict[int, dict[str, tuple[int, int]]]:
    """By origin and population, the first year to fit and the last to score."""
    spans: dict[int, dict[str, tuple[int, int]]] = {}
    skipped, short = [], []
    for label, present in zip(data.populations, data.observed.any("age").values, strict=True):
        for origin in origins:
            ahead = data.years + data.time.step - 1 - origin  # of each period's last year
            past = data.years[present & (ahead <= 0) & (ahead > -(window or np.inf))]
            future = data.years[present & (ahead > 0) & (ahead <= (horizon or np.inf))]
            if len(past) < FEWEST_YEARS or not len(future):
                skipped.append(f"{label} at {origin}")
                continue
            spans.setdefault(origin, {})[label] = (int(past[0]), int(future[-1]) + data.time.step - 1)
            if window and origin - past[0] + 1 < window:
                short.append(f"{label} at {origin}")
    need = f"An origin needs {FEWEST_YEARS} years of data up to it and one after it"
    if not spans:
        raise DataError(f"No origin can be scored. {need}; the data covers {data.years[0]}-{data.years[-1]}.")
    for cases, message in ((skipped, f"{need}. Left out"), (short, f"Fitted to fewer than {window} years")):
        if cases:
            more = f" and {len(cases) - 6} more" if len(cases) > 6 else ""
            notify(f"{message}: {', '.join(cases[:6])}{more}.")
    return dict(sorted(spans.items()))
