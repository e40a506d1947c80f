"""The study over regions, and its result."""

import os
import secrets
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.batch import run_batch
from bayesmort.data import MortalityData
from bayesmort.errors import ConvergenceWarning, DataError, ModelError, notify
from bayesmort.models import Model, lee_carter, named
from bayesmort.studies.gender_gap import summaries
from bayesmort.studies.gender_gap.clustering import Clustering, check_cluster_count, cluster_curves
from bayesmort.studies.gender_gap.region import (
    CHECKS,
    SEXES,
    SHORTEST_SERIES,
    RegionGap,
    Settings,
    study_region,
)

CLUSTERED = ("zeta", "sigma", "stationary_sd")
HORIZON = 10
FEWEST_REPLICATES = 10


@dataclass(frozen=True, repr=False)
class GenderGap:
    """The results of `gender_gap`. Under NUTS, tables and clusters use posterior medians."""

    regions: dict[str, RegionGap]
    clusterings: dict[str, Clustering]
    failures: dict[str, str]
    notices: tuple[str, ...]
    settings: Settings
    seed: int
    source: str

    def _stacked(self, name: str) -> pd.DataFrame:
        tables = {region: getattr(result, name) for region, result in self.regions.items()}
        return pd.concat(tables, names=["region"]).reset_index("region").reset_index(drop=True)

    @property
    def parameters(self) -> pd.DataFrame:
        """The CIR parameters by region and age."""
        return self._stacked("parameters")

    @property
    def forecast(self) -> pd.DataFrame:
        """The future ratio by region, correction ("none" or "cir"), age and year."""
        return self._stacked("forecast")

    @property
    def clusters(self) -> pd.DataFrame:
        """The cluster of each region, for each parameter."""
        labels = {name: clustering.labels for name, clustering in self.clusterings.items()}
        rows = [(region, name, label) for name, part in labels.items() for region, label in part.items()]
        return pd.DataFrame(rows, columns=["region", "parameter", "cluster"])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each NUTS run: the mortality fits and the CIR process of every region."""
        rows = [
            {"region": region, "part": part, **check}
            for region, result in self.regions.items()
            for part, check in result.diagnostics.items()
        ]
        return pd.DataFrame(rows, columns=["region", "part", *CHECKS])

    def underestimation(self) -> pd.DataFrame:
        """The share of ages with zeta > 1: all, younger (under 65) and older."""
        return summaries.underestimation(self.parameters)

    def ranking(self, measure: str = "bias") -> pd.DataFrame:
        """The top and bottom 15 ages by "bias" (|zeta - 1|), "sigma" or "stationary_sd"."""
        if measure not in ("bias", "sigma", "stationary_sd"):
            raise ModelError(f"Cannot rank by {measure!r}: choose bias, sigma or stationary_sd.")
        return summaries.ranking(self.parameters, measure)

    def best_ages(self) -> pd.Series:
        """The ages in the top 15 of both bias and sigma."""
        return summaries.best_ages(self.parameters)

    def beyond_noise(self) -> pd.DataFrame:
        """The share of ages outside the counting-noise band; no columns if no band was made."""
        table = self.parameters.set_index("region").filter(like="_beyond_noise")
        return table.rename(columns=lambda name: name.removesuffix("_beyond_noise")).groupby("region").mean()

    def __repr__(self) -> str:
        settings, regions = self.settings, ", ".join(self.regions)
        text = f"Gender gap study of {settings.model.name} ({settings.method}): {regions}"
        if not self.diagnostics.converged.all():
            text += "\nNOT CONVERGED: see .diagnostics"
        return text + (f"\nFailed: {', '.join(self.failures)}" if self.failures else "")


def gender_gap(
    data: MortalityData,
    model: Model | str | None = None,
    *,
    method: str = "nuts",
    cir_ages: tuple[int, int] = (45, 85),
    pooled: bool = True,
    as_published: bool = False,
    evaluations: int | None = None,
    clusters: int | None = None,
    to: int | None = None,
    level: float = 90,
    replicates: int = 40,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> GenderGap:
    """Study how well a model fits the ratio of male to female death rates, in every region of `data`.

    Parameters
    ----------
    data : MortalityData
        Males and females of one or more regions.
    model : Model or str, optional
        By default the binomial-logit Lee-Carter. A model for several populations, such as "joint", is
        fitted to both sexes of a region at once; any other to each sex apart.
    method : {"nuts", "laplace", "point"}
        How the mortality model is fitted. Unless "point", the CIR process is sampled by NUTS.
    cir_ages : (int, int)
        The first and last age whose errors are modelled.
    pooled : bool
        Whether a sampled CIR process's parameters are smooth over age.
    as_published : bool
        Whether the point method follows the paper: its optimiser, which often stops short, and its
        m = -log(1 - q) for a logit model.
    evaluations : int, optional
        With `as_published`, the limit of its search: 600 by default, and 300 in the paper.
    clusters : int, optional
        By default from the elbow rule.
    to : int, optional
        The last year to forecast; by default ten years on.
    level : float
        Of the intervals, in percent.
    replicates : int
        Refits behind the counting-noise band; 0 leaves the band out.
    draws, tune, chains, target_accept, seed
        As for `fit`.
    workers, scheduler, store, progress
        As for `run_batch`.
    """
    if model is None:
        model = lee_carter(likelihood="binomial")
    elif isinstance(model, str):
        model = named(model)
    given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    sampler = {name: value for name, value in given.items() if value is not None}
    to = int(data.years[-1]) + HORIZON if to is None else to
    settings = Settings(
        model, method, cir_ages, pooled, as_published, to, level, replicates, sampler, evaluations
    )
    notices = [*data.notices, *_check(data, settings, seed)]
    paired = _paired_regions(data, notices)
    check_cluster_count(clusters, len(paired))
    seed = secrets.randbelow(2**31) if seed is None else seed
    # A region's seed follows from its name, so its results do not depend on which others are studied.
    tasks = {
        region: (region, part, settings, seed * 2**32 + zlib.crc32(region.encode()))
        for region, part in paired.items()
    }
    batch = run_batch(
        study_region,
        tasks,
        workers=workers,
        scheduler=scheduler,
        store=store,
        progress=progress,
        label="Regions",
    )
    failures = batch.failures
    if not batch.results:
        raise DataError(
            "The study failed. " + " ".join(f"{region}: {why}" for region, why in failures.items())
        )
    regions = {region: RegionGap(**fields) for region, fields in batch.results.items()}  # type: ignore[arg-type]
    notices += [notify(text) for result in regions.values() for text in result.notices]
    if doubtful := [
        r for r, result in regions.items() if not all(d["converged"] for d in result.diagnostics.values())
    ]:
        warnings.warn(
            f"Not converged in {', '.join(doubtful)}: leave draws and tune unset, or raise target_accept.",
            ConvergenceWarning,
            stacklevel=2,
        )
    clusterings = _cluster(regions, clusters, seed, notices)
    return GenderGap(regions, clusterings, failures, tuple(notices), settings, seed, data.source)


def _check(data: MortalityData, settings: Settings, seed: int | None) -> list[str]:
    if settings.method not in ("nuts", "laplace", "point"):
        raise ModelError(f"Unknown method {settings.method!r}: choose nuts, laplace or point.")
    if settings.as_published and settings.method != "point":
        raise ModelError("The published procedure gives point estimates: use it with the point method.")
    if settings.evaluations is not None and not (settings.as_published and settings.evaluations > 0):
        raise ModelError("The evaluations limit the published search: give 1 or more, with as_published.")
    if not 0 < settings.level < 100:
        raise ModelError(f"level is a percentage between 0 and 100, not {settings.level}.")
    if settings.replicates and settings.replicates < FEWEST_REPLICATES:
        raise ModelError(f"The noise band needs at least {FEWEST_REPLICATES} replicates; 0 leaves it out.")
    if seed is not None and seed < 0:
        raise ModelError(f"seed must be at least 0, not {seed}.")
    if settings.to <= data.years[-1]:
        raise ModelError(f"The data end in {data.years[-1]}: forecast to a later year than {settings.to}.")
    if data.time.step > 1:
        raise DataError(f"The gender gap study needs single years, not periods of {data.time.step}.")
    if len(data.years) < SHORTEST_SERIES:
        raise DataError(
            f"A CIR process needs at least {SHORTEST_SERIES} years, and the data hold {len(data.years)}."
        )
    (first, last), ages, notices = settings.cir_ages, data.ages, []
    inside = ages[(ages >= first) & (ages <= last)]
    if not len(inside):
        raise DataError(
            f"The data hold ages {ages[0]}-{ages[-1]}: choose CIR ages among them, not {first}-{last}."
        )
    if first < ages[0] or last > ages[-1]:
        notices.append(f"Of the CIR ages {first}-{last}, the data hold only {inside[0]}-{inside[-1]}.")
    if settings.replicates and not data.has_counts:
        notices.append("The counting-noise band is left out: it needs deaths and exposures.")
    return [notify(text) for text in notices]


def _paired_regions(data: MortalityData, notices: list[str]) -> dict[str, MortalityData]:
    """Each region that has both sexes, over the years from its first to its last with data for both."""
    observed, paired = data.observed, {}
    for region in map(str, dict.fromkeys(observed.region.values)):
        own = observed.isel(population=(observed.region == region) & observed.sex.isin(SEXES))
        years = data.years[own.any("age").sum("population").values == len(SEXES)]
        if not len(years):
            notices.append(notify(f"{region} is left out: it lacks data for males or females."))
            continue
        paired[region] = data.select(region=region, sex=list(SEXES), years=(int(years[0]), int(years[-1])))
        if len(paired[region].years) < len(data.years):
            notices.append(notify(f"{region} has data for {years[0]}-{years[-1]} only."))
    if not paired:
        raise DataError(
            "The gender gap needs males and females of one region, but the "
            f"data hold {', '.join(data.populations)}. "
            "Read both sexes."
        )
    return paired


def _cluster(
    regions: dict[str, RegionGap], k: int | None, seed: int, notices: list[str]
) -> dict[str, Clustering]:
    parts = [result.draws for result in regions.values()]
    count = min(part.sizes["draw"] for part in parts)
    parts = [part.isel(draw=np.arange(count)) for part in parts]
    draws = xr.concat(parts, pd.Index(list(regions), name="region", dtype=object), join="inner")
    if (shared := draws.sizes["age"]) < max(part.sizes["age"] for part in parts):
        notices.append(notify(f"The clustering can use only the {shared} ages that all regions have."))
    if k is not None and k > len(regions):
        notices.append(
            notify(f"Only {len(regions)} regions succeeded, so there are as many clusters, not {k}.")
        )
        k = len(regions)
    return {name: cluster_curves(draws[name], k, seed=seed % 2**32) for name in CLUSTERED} if shared else {}
