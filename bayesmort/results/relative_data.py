"""Preparing a small population's data and model for a fit relative to a larger one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.grid import AMOUNT_PER_DEATH, REFERENCE_RATE, Flags
from bayesmort.data.mortality import announced, with_remark
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.models import Model
from bayesmort.models.adaptive.one_population import PANDEMIC_YEARS
from bayesmort.results.fitted import Fitted
from bayesmort.results.forecast import Forecast
from bayesmort.results.reference import ReferenceSurface, age_members, matched_populations

TYPICAL_PATHS = 1000


def relative_to(reference: Fitted, model: Model, data: MortalityData) -> tuple[Model, MortalityData]:
    """The model for this many populations, and the data with the reference's older ages and its rates."""
    if not isinstance(reference, Fitted):
        raise ModelError("The reference is a Fit: open a saved one with bayesmort.load.")
    if not model.needs_reference or model.link != "log":
        raise ModelError(
            f"{model.name} cannot take a reference: choose the model relative, with the log link."
        )
    ours, theirs = data.time, reference.data.time
    if ours.step % theirs.step or ours.first < theirs.first or (ours.first - theirs.first) % theirs.step:
        raise DataError(
            f"The data ({data.describe()}) must lie on the periods of the reference, from {theirs.first} in "
            f"steps of {theirs.step}: select later years, or fit the reference to more."
        )
    if reference.advice:
        notify(f"The reference failed its own checks. {reference.advice}")
    data = with_older_ages(_without_unseen_shocks(data, model, theirs.last_year), reference)
    last = max(ours.last_year, theirs.last_year + 1)
    paths = Forecast(reference, last, paths=min(reference.n_draws, TYPICAL_PATHS), noise=False, shocks=False)
    rates = ReferenceSurface(data, paths, data.years).central_rates()
    typical = np.exp(np.log(rates.values).mean(axis=0))
    return model.replace(multipopulation=len(data.populations) > 1), data.with_covariate(
        REFERENCE_RATE, typical
    )


def _without_unseen_shocks(data: MortalityData, model: Model, last_seen: int) -> MortalityData:
    """A shock that the reference never saw would pass for the data's own level, so its years are left out."""
    named = [year for term in model.terms for year in term.unusual_years]

    def periods_of(years: Sequence[int]) -> Flags:
        unseen = [year for year in years if year > last_seen]
        has_data = data.observed.values.any(axis=(0, 1))
        return np.isin(np.arange(data.time.count), data.time.positions(unseen)) & has_data

    left_out = periods_of(named)
    if (unnamed := periods_of(PANDEMIC_YEARS) & ~left_out).any():
        years = listing(data.years[unnamed])
        raise DataError(
            f"The reference ends in {last_seen}, so the pandemic's deaths in {years} would pass for these "
            "lives' own level. Fit the reference to those years too, or leave them out: with --years, or by "
            "naming them in --shock-years."
        )
    if not left_out.any():
        return data
    notify(f"Left out {listing(data.years[left_out])}: shock years after the reference's last, {last_seen}.")
    return announced(data.with_mask(~left_out), data.notices)


def with_older_ages(data: MortalityData, reference: Fitted) -> MortalityData:
    """The data, with empty cells at the older ages that the reference informs."""
    larger, matched = reference.data, matched_populations(data, reference.data)
    known = np.logical_and.reduce([reference.informed_ages(label) for label in matched.values()])
    if (unknown := age_members(data, larger) @ ~known > 0).any():
        raise DataError(f"The reference has no data at age {data.ages[unknown][0]}: select other ages.")
    older = larger.ages >= data.ages[-1] + data.age_widths[-1]
    older[older] = np.logical_and.accumulate(known[older])
    if not older.any():
        return data
    dataset = data.to_dataset().reindex(age=np.append(data.ages, larger.ages[older]), fill_value={"keep": 1})
    dataset["age_width"] = "age", np.append(data.age_widths, larger.age_widths[older])
    remark = f"From age {larger.ages[older][0]} there are no data: rates there follow the reference."
    return with_remark(dataset, remark)


def actual_to_expected(fit: Fitted, by: str | None, level: float) -> pd.DataFrame:
    """See `Fit.actual_to_expected`."""
    if fit.reference is None:
        raise ModelError("Expected deaths are those at a reference's rates: fit with a reference.")
    if by not in (None, "age", "year"):
        raise ModelError(f"Deaths are compared by age, by year or in all, not by {by!r}.")
    data = fit.data
    counts = xr.Dataset(
        {"actual": data.deaths, "expected": data.central_exposure * data.covariates[REFERENCE_RATE]}
    )
    summed = counts.where(data.observed).sum([dim for dim in ("age", "year") if dim != by])
    table = summed.to_dataframe().reset_index().query("expected > 0")
    table = table.assign(**ratio_with_interval(table.actual, table.expected, level))
    if AMOUNT_PER_DEATH in data.covariates:
        table[["actual", "expected"]] *= data.covariates[AMOUNT_PER_DEATH].values.flat[0]
    return table[["region", "sex", *filter(None, [by]), "actual", "expected", "ratio", "lower", "upper"]]


def ratio_with_interval(actual: pd.Series, expected: pd.Series, level: float) -> dict[str, pd.Series]:
    """The ratio of deaths to those expected, and the lower and upper end of its exact Poisson interval."""
    from scipy.stats import gamma

    tail = 0.5 - level / 200
    lower, upper = np.nan_to_num(gamma.ppf(tail, actual)), gamma.ppf(1 - tail, actual + 1)
    return {"ratio": actual / expected, "lower": lower / expected, "upper": upper / expected}
