"""Find the years in which mortality leapt and, unless they are the last ones, fell back."""

from collections.abc import Sequence

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats

# The ages that are watched, and the least leap in their log rate: epidemics show in all, wars in the young.
BANDS = {(0, 200): 0.07, (15, 44): 0.25}
ONSET_SDS = 3.5
LASTING = 0.4  # a shock goes on while its excess is above this share of what starts one
FEWEST_YEARS, LONGEST, LONGEST_UNFINISHED, LONGEST_AT_ITS_PEAK = 8, 7, 5, 3


def find_shocks(data: MortalityData, named: Sequence[int] = ()) -> tuple[int, ...]:
    """The shock years of all the populations together, other than those named. Periods have none."""
    if data.time.step > 1:
        return ()
    found: set[int] = set()
    for (low, high), least in BANDS.items():
        index, noise = _index(data, (data.ages >= low) & (data.ages <= high))
        usable = np.isfinite(index) & ~np.isin(data.years, named)
        if usable.sum() >= FEWEST_YEARS:
            years = data.years[usable]
            found.update(years[_shocks(years.astype(float), index[usable], noise[usable], least)].tolist())
    return tuple(sorted(found))


def _index(data: MortalityData, ages: Flags) -> tuple[Floats, Floats]:
    """Each year's log standardised mortality ratio, and the counting noise in a step of it."""
    rates = data.central_rates().values[:, ages]
    seen = np.isfinite(rates)
    weight = np.where(seen, data.central_exposure.values[:, ages] if data.has_counts else 1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        deaths = np.where(seen, rates, 0) * weight
        usual = np.nan_to_num(deaths.sum(axis=2, keepdims=True) / weight.sum(axis=2, keepdims=True))
        if not data.has_counts:  # a life table's deaths, so that the few at the oldest ages do not decide
            lived = np.exp(-np.cumsum(usual * np.minimum(data.age_widths[ages], 10)[:, None], axis=1))
            deaths, weight = deaths * lived, weight * lived
        actual, expected = deaths.sum(axis=(0, 1)), (usual * weight).sum(axis=(0, 1))
        return np.log(actual / expected), np.sqrt(2 / expected) if data.has_counts else np.zeros_like(actual)


def _shocks(years: Floats, index: Floats, noise: Floats, least: float) -> Flags:
    """Go through the years, and compare each with the calm ones before it."""
    gaps = np.diff(years)
    drift = np.median(np.diff(index) / gaps)
    level = index - drift * (years - years[0])
    spread = 1.4826 * np.median(np.abs(np.diff(level)) / np.sqrt(gaps))
    leap = np.maximum(least, ONSET_SDS * np.maximum(spread, noise))
    shocked, calm, at = np.zeros(len(years), bool), [0], 1
    while at < len(years):
        excess = level[at:] - max(level[calm[-1]], np.median(level[calm[-3:]]))
        bar = leap[at:] * np.sqrt(years[at:] - years[calm[-1]])
        if excess[0] > bar[0] and (length := _length(excess, excess > LASTING * bar)):
            shocked[at : at + length] = True
            at += length
        else:
            calm.append(at)
            at += 1
    return shocked


def _length(excess: Floats, high: Flags) -> int:
    """How long the shock lasts, or 0 if mortality stays up for so long that its level has changed."""
    if not high.all():
        length = int(np.argmin(high))
        return length if length <= LONGEST and excess[length] < excess[:length].max() / 2 else 0
    receding = excess[-1] < excess.max() / 2
    return len(high) if len(high) <= (LONGEST_UNFINISHED if receding else LONGEST_AT_ITS_PEAK) else 0
