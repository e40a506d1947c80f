"""Does the choice of model change a projected indicator? The design of Debón et al. (2012)."""

import secrets
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.models import lee_carter
from bayesmort.results import Fit, fit
from bayesmort.streams import stream
from bayesmort.studies.anova import functional_anova, outliers
from bayesmort.studies.bootstrap import Bootstrap, block_bootstrap
from bayesmort.surfaces import summarise

INDICATORS = ("e0", "e65", "gini", "modal_age")
GINIS = {"standard": "gini", "debon": "gini_debon"}
MODELS = {"LC1": (1, "arima(1,1,0)"), "LC2ind": (2, "arima(1,1,0)"), "LC2bi": (2, "var(1)")}
SOURCES = {"RLC1": "LC1", "RLC2": "LC2ind"}
EFFECTS = {"rows": "model", "columns": "residual", "interaction": "model:residual"}


@dataclass(frozen=True, repr=False)
class ModelEffect:
    """The results of `model_effect`.

    Attributes
    ----------
    anova, pairs : DataFrame
        The p-value and size of each effect, and of the difference between each two models.
    intervals : DataFrame
        Of each indicator, model and source of uncertainty.
    differences : DataFrame
        The posterior counterpart of `pairs`; empty for the point method.
    fits, posteriors : dict of Fit
        By model.
    block : (int, int)
    curves : DataFrame
        Every refit's central projection: indicator, model, source, replicate, year, value, outlier.
    bootstraps : dict of Bootstrap
        By model and source of residuals, with the refits' parameters.
    """

    anova: pd.DataFrame
    pairs: pd.DataFrame
    intervals: pd.DataFrame
    differences: pd.DataFrame
    fits: dict[str, Fit]
    posteriors: dict[str, Fit]
    block: tuple[int, int]
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    bootstraps: dict[tuple[str, str], Bootstrap] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.anova.to_string(index=False, float_format="{:.3g}".format)


def model_effect(
    data: MortalityData,
    to: int,
    *,
    replicates: int = 50,
    block: tuple[int, int] = (5, 4),
    level: float = 90,
    gini: str = "standard",
    likelihood: str | None = None,
    method: str = "nuts",
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **sampler: float | None,
) -> ModelEffect:
    """Bootstrap three models on two sources of residuals and test their projected indicators.

    Parameters
    ----------
    data : MortalityData
        One population.
    to : int
        The last year to project.
    replicates : int
        Refits for each model and source of residuals.
    block : (int, int)
        Ages and years in a block of residuals.
    level : float
        Of the intervals, in percent.
    gini : {"standard", "debon"}
        The life table's Gini index, or the paper's sum over ages.
    likelihood : str, optional
        By default binomial, or gaussian for rates alone.
    method : {"nuts", "laplace", "point"}
        Unless "point", the three posteriors are fitted too, for their intervals and differences.
    seed : int, optional
        Drawn and recorded if left out.
    workers, scheduler, progress
        As for `run_batch`.
    **sampler
        Passed to `fit`.
    """
    if replicates < 5:
        raise ModelError("The ANOVA needs at least 5 replicates in a cell.")
    if gini not in GINIS:
        raise ModelError(f"Unknown Gini index {gini!r}: choose {' or '.join(GINIS)}.")
    likelihood = likelihood or ("binomial" if data.has_counts else "gaussian")
    seed = secrets.randbelow(2**31) if seed is None else seed
    rng = stream(seed, "model effect", data.digest)
    models = {
        name: lee_carter(count, name=name, likelihood=likelihood, link="logit", dynamics=dynamics)
        for name, (count, dynamics) in MODELS.items()
    }
    fits = {
        name: fit(model, data, method="point", seed=seed, progress=progress) for name, model in models.items()
    }
    names = [GINIS[gini] if name == "gini" else name for name in _supported(fits["LC1"], to)]
    bootstraps, curves, every_curve, intervals = {}, {}, [], []
    for model in MODELS:
        for source, origin in SOURCES.items():
            bootstraps[model, source] = cell = block_bootstrap(
                fits[model],
                to,
                replicates=replicates,
                block=block,
                residuals_from=fits[origin],
                seed=int(rng.integers(2**31)),
                label=f"Refits of {model} with the residuals of {origin}",
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
            for name in names:
                central = cell.central.indicator(name).isel(population=0, drop=True)
                outlying = outliers(central.values)
                curves[name, model, source] = central.values[~outlying]
                every_curve.append(_curves(central, outlying, model=model, source=source))
                intervals.append(_summary(cell.paths.indicator(name), level, model=model, source=source))
    posteriors = (
        {}
        if method == "point"
        else {
            name: fit(model, data, method=method, seed=int(rng.integers(2**31)), progress=progress, **sampler)  # type: ignore[arg-type]
            for name, model in models.items()
        }
    )
    forecasts = {model: posterior.forecast(to) for model, posterior in posteriors.items()}
    anova, pairs, differences = [], [], []
    for name in names:
        table = {model: [curves[name, model, source] for source in SOURCES] for model in MODELS}
        anova += _effects(name, table, replicates, rng)
        pairs += _pairs(name, table, rng)
        draws = {model: forecast.indicator(name) for model, forecast in forecasts.items()}
        intervals += [
            _summary(values, level, model=model, source="posterior") for model, values in draws.items()
        ]
        for first, second in combinations(draws, 2):
            count = min(len(draws[first]), len(draws[second]))
            gap = draws[first][:count] - draws[second][:count]
            above = (gap > 0).mean("draw").values[0]
            differences.append(_summary(gap, level, first=first, second=second).assign(p_above=above))
    joined = pd.concat(differences, ignore_index=True) if differences else pd.DataFrame()
    return ModelEffect(
        pd.DataFrame(anova),
        pd.DataFrame(pairs),
        pd.concat(intervals, ignore_index=True),
        joined,
        fits,
        posteriors,
        block,
        pd.concat(every_curve, ignore_index=True),
        bootstraps,
    )


def _supported(fitted: Fit, to: int) -> list[str]:
    table = fitted.forecast(to, noise=False).indicators()
    names = [name for name in INDICATORS if (table.indicator == name).sum() == to - fitted.years[-1]]
    if not names:
        raise DataError(
            f"These ages support none of {', '.join(INDICATORS)}: select ages from 65 to 84 or more."
        )
    if len(names) < len(INDICATORS):
        titles = [lower_first(indicator_label(name).title) for name in names]
        notify(f"The study covers {', '.join(titles)} only.")
    return names


def _summary(draws: xr.DataArray, level: float, **labels: str) -> pd.DataFrame:
    frame = summarise(draws.isel(population=0, drop=True).dropna("draw"), level).to_dataframe().reset_index()
    return pd.DataFrame({"indicator": draws.name, **labels, **frame})


def _curves(draws: xr.DataArray, outlying: NDArray[np.bool_], **labels: str) -> pd.DataFrame:
    frame = draws.rename(draw="replicate").to_dataframe("value").reset_index()
    return pd.DataFrame({"indicator": draws.name, **labels, **frame, "outlier": outlying[frame.replicate]})


def _effects(
    name: str, table: dict[str, list[NDArray[np.float64]]], replicates: int, rng: np.random.Generator
) -> list[dict[str, str | float]]:
    """Each effect's p-value, and its size: the widest gap that it makes in any year."""
    means = np.array([[curves.mean(axis=0) for curves in row] for row in table.values()])
    rows, columns = means.mean(axis=1, keepdims=True), means.mean(axis=0, keepdims=True)
    parts = {"rows": rows, "columns": columns, "interaction": means - rows - columns}
    removed = sum(replicates - len(curves) for row in table.values() for curves in row)
    return [
        {
            "indicator": name,
            "effect": EFFECTS[effect],
            "p_value": p,
            "effect_size": np.ptp(parts[effect], axis=(0, 1)).max(),
            "curves_removed": removed,
        }
        for effect, p in functional_anova(list(table.values()), rng).items()
    ]


def _pairs(
    name: str, table: dict[str, list[NDArray[np.float64]]], rng: np.random.Generator
) -> list[dict[str, str | float]]:
    pairs = list(combinations(table, 2))
    rows: list[dict[str, str | float]] = []
    last = {model: np.mean([curves[:, -1].mean() for curves in row]) for model, row in table.items()}
    for first, second in pairs:
        p = min(1.0, len(pairs) * functional_anova([table[first], table[second]], rng)["rows"])
        rows.append(
            {
                "indicator": name,
                "first": first,
                "second": second,
                "p_value": p,
                "final_difference": last[first] - last[second],
            }
        )
    return rows
