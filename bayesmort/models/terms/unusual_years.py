"""Find the years in which mortality leapt and, unless they are the last ones, fell back."""

from collections.abc import Sequence

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.breaks import recounted_rates
from bayesmort.data.grid import Flags, Floats, Integers

# The ages that are watched, and the least leap in their log rate: epidemics show in all, wars in the young.
BANDS = {(0, 200): 0.07, (15, 44): 0.25}
ONSET_SDS = 3.5
LASTING = 0.4  # a shock goes on while its excess is above this share of its peak, or of what starts one
FEWEST_YEARS, FEWEST_STEPS, LONGEST = 8, 20, 7


def find_shocks(data: MortalityData, named: Sequence[int] = ()) -> tuple[int, ...]:
    """The shock years of all the populations together, other than those named. Periods have none."""
    if data.time.step > 1:
        return ()
    found: set[int] = set()
    for (low, high), least in BANDS.items():
        years, index, noise = _index(data, (data.ages >= low) & (data.ages <= high), named)
        if len(years) >= FEWEST_YEARS:
            found.update(years[_shocks(years.astype(float), index, noise, least)].tolist())
    return tuple(sorted(found))


def runs_of(years: Sequence[int] | Integers) -> list[Integers]:
    """Ascending whole numbers, split where they are not consecutive."""
    return np.split(np.asarray(years), np.flatnonzero(np.diff(years) > 1) + 1) if len(years) else []


def lasting_share(length: int) -> float:
    """The expected share of its excess that a shock keeps for good, if it has not ended after so many years.

    It grows to the whole by the time that the leap is taken as a change of level, so that the forecast does
    not jump in that year.
    """
    return min((length - 1) / LONGEST, 1 - 1 / LONGEST)


def _index(data: MortalityData, ages: Flags, named: Sequence[int]) -> tuple[Integers, Floats, Floats]:
    """The years with deaths, their log standardised mortality ratio, and the counting noise in a step of it.

    A step compares the cells that both its years have, so a population that enters or leaves moves nothing.
    """
    rates = recounted_rates(data)[:, ages]
    seen = np.isfinite(rates)
    weight = np.where(seen, data.central_exposure.values[:, ages] if data.has_counts else 1, 0)
    deaths = np.where(seen, rates, 0) * weight
    usable = deaths.any(axis=(0, 1)) & ~np.isin(data.years, named)
    with np.errstate(divide="ignore", invalid="ignore"):
        usual = np.nan_to_num(deaths.sum(axis=2, keepdims=True) / weight.sum(axis=2, keepdims=True))
        if not data.has_counts:  # a life table's deaths, so that the few at the oldest ages do not decide
            lived = np.exp(-np.cumsum(usual * np.minimum(data.age_widths[ages], 10)[:, None], axis=1))
            deaths, weight = deaths * lived, weight * lived
        actual, expected, seen = deaths[..., usable], (usual * weight)[..., usable], seen[..., usable]
        both = seen[..., 1:] & seen[..., :-1]
        before, after = (
            (actual[..., side] * both).sum(axis=(0, 1)) / (expected[..., side] * both).sum(axis=(0, 1))
            for side in (slice(None, -1), slice(1, None))
        )
        steps = np.nan_to_num(np.log(after / before), posinf=0, neginf=0)
        noise = np.sqrt(2 / expected.sum(axis=(0, 1))) * data.has_counts
    return data.years[usable], np.append(0, steps.cumsum()), noise


def _shocks(years: Floats, index: Floats, noise: Floats, least: float) -> Flags:
    """Go through the years, and compare each with the calm ones before it.

    The usual drift and spread come from earlier years too, so that later data cannot take a finding back.
    """
    gaps, steps = np.diff(years), np.diff(index)
    shocked, calm, at = np.zeros(len(years), bool), [0], 1
    while at < len(years):
        known = slice(max(at - 1, FEWEST_STEPS))
        drift = np.median(steps[known] / gaps[known])
        spread = 1.4826 * np.median(np.abs(steps - drift * gaps)[known] / np.sqrt(gaps[known]))
        level = index - drift * (years - years[0])
        excess = level[at:] - max(level[calm[-1]], np.median(level[calm[-3:]]))
        leap = np.maximum(least, ONSET_SDS * np.maximum(spread, noise[at:]))
        bar = leap * np.sqrt(years[at:] - years[calm[-1]])
        rise = np.minimum(excess, index[at:] - index[calm[-1]])
        if excess[0] > bar[0] and (length := _length(excess, rise, bar)):
            shocked[at : at + length] = True
            at += length
        else:
            calm.append(at)
            at += 1
    return shocked


def _length(excess: Floats, rise: Floats, bar: Floats) -> int:
    """How long the shock lasts, or 0 if mortality stays up for so long that its level has changed.

    The `excess` is over the trend, and the `rise` over the last calm year: a slowdown adds nothing to that.
    """
    high = ((excess > LASTING * bar) & (rise > 0)) | (rise > LASTING * np.maximum.accumulate(excess))
    length = len(high) if high.all() else int(np.argmin(high))
    return length if length <= LONGEST else 0
