"""Refit at each origin, forecast, and score against what followed."""

import os
import time
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayesmort.batch import run_batch
from bayesmort.data import MortalityData
from bayesmort.errors import ConvergenceWarning, DataError, ModelError, notify
from bayesmort.evaluation.candidates import Candidate, Entries, candidates_of
from bayesmort.evaluation.results import Backtest
from bayesmort.evaluation.scoring import Band, score_forecast
from bayesmort.results import fit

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
) -> Backtest:
    """Fit each model to the years up to each origin, and score its forecast of the later years.

    `window` keeps that many years up to the origin, and `horizon` that many after it; by default, all.
    Multipopulation models are fitted jointly, others to each population. `periods` limits regions to
    their own (first, last) years. Finished fits' scores are kept in the folder `store`.
    """
    candidates = candidates_of(models, method)
    limits = {"horizon": (horizon, 1), "window": (window, FEWEST_YEARS), "paths": (paths, FEWEST_PATHS)}
    for name, (value, least) in (limits | {"seed": (seed, 0)}).items():
        if value is not None and value < least:
            raise ModelError(f"The {name} must be at least {least}, not {value}.")
    data, bands = _within_periods(data, periods or {}), _bands_within(data.ages, bands)
    origins = sorted({int(year) for year in (origins if isinstance(origins, Iterable) else [origins])})
    spans = _spans(data, origins, window, horizon)

    @cache
    def split(origin: int, group: tuple[str, ...]) -> tuple[MortalityData, list[MortalityData]]:
        span = spans[origin]
        past = data.select(population=group, years=(min(span[label][0] for label in group), origin))
        return past, [data.select(population=label, years=(origin + 1, span[label][1])) for label in group]

    tasks = {}
    for origin, span in spans.items():
        for name, candidate in candidates.items():
            for group in [tuple(span)] if candidate.model.multipopulation else [(label,) for label in span]:
                past, futures = split(origin, group)
                # A fit's seed depends on nothing else in the batch, which can therefore grow and resume.
                own_seed = zlib.crc32(repr((seed or 0, origin, group)).encode()) // 2
                sampler = (
                    {"draws": draws, "tune": tune, "chains": chains} if candidate.method == "nuts" else {}
                )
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


def _fit_and_score(
    candidate: Candidate,
    past: MortalityData,
    futures: list[MortalityData],
    bands: list[Band],
    sampler: dict[str, Any],
    projection: dict[str, Any],
) -> dict[str, Any]:
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # counted by the backtest instead
        fitted = fit(candidate.model, past, method=candidate.method, cores=1, progress=False, **sampler)
    facts: dict[str, Any] = {"seconds": time.perf_counter() - started, "status": "ok"}
    if check := fitted.diagnostics:
        facts |= {name: getattr(check, name) for name in ("max_rhat", "min_ess_bulk", "divergences")}
        facts["status"] = "ok" if check.converged else "not converged"
    to = int(max(future.years[-1] for future in futures))
    forecast = central = fitted.forecast(to, **projection)
    if candidate.method == "point":
        central = fitted.forecast(to, noise=False, jump_off=projection["jump_off"])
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
            ahead = data.years - origin
            past = data.years[present & (ahead <= 0) & (ahead > -(window or np.inf))]
            future = data.years[present & (ahead > 0) & (ahead <= (horizon or np.inf))]
            if len(past) < FEWEST_YEARS or not len(future):
                skipped.append(f"{label} at {origin}")
                continue
            spans.setdefault(origin, {})[label] = (int(past[0]), int(future[-1]))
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
