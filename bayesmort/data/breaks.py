"""Breaks in the exposures: years in which a population's count leapt, and its deaths did not follow.

A census does this when it replaces estimates that have drifted since the last one.
"""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.data.mortality import MortalityData

BAND = 5  # single ages are judged in bands of this width
NEIGHBOURS = 9  # the years whose median growth is the usual one
FEWEST_YEARS = 8
# Of the log exposure's growth over two years. In age groups, a cohort can be followed only roughly.
SMALLEST_SPREAD, SMALLEST_SPREAD_IN_GROUPS = 0.02, 0.035
BREAK_SDS, MOVED_SDS = 5, 3  # to make a year a break, and in such a year to count a jump as part of it
LEAST_SHARE = 0.005  # of the populations' age bands, so that one town among hundreds does not decide
LEAST_PART = 0.3  # of the change in a break's main year, for a neighbouring year to belong to it
LEAST_EVIDENCE = np.log(1000)  # the log likelihood ratio by which the deaths must speak against migration

YearSpan = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Break:
    """A jump of the exposures. It may take several years, as a mid-year count spreads a census over two.

    Attributes
    ----------
    years : (int, int)
        The first and the last year into which the exposures jumped.
    changes : ndarray
        (population, age, year): the change of the log exposure into each of them, beyond the usual one.
    largest : str
        The largest jump, in words.
    """

    years: YearSpan
    changes: Floats
    largest: str

    @property
    def when(self) -> str:
        """Its year or years."""
        return "-".join(map(str, dict.fromkeys(self.years)))

    def before(self, years: Integers) -> Floats:
        """(its year, year): 1 where a year lies before that one of its years."""
        return (years < np.arange(self.years[0], self.years[1] + 1)[:, None]).astype(float)

    def __str__(self) -> str:
        return (
            f"The exposures break in {self.when}, as they may after a census: {self.largest}, and the deaths "
            "did not follow."
        )


def find_breaks(data: MortalityData, known: tuple[YearSpan, ...] | None = None) -> list[Break]:
    """The breaks in the data, or the jumps in the `known` ones. Rates alone, and periods, show none."""
    if known == () or not data.has_counts or data.time.step > 1 or len(data.years) < FEWEST_YEARS:
        return []
    growth, second = _growth_of(data), data.time.first + 1
    if known is None:
        return [growth.break_in(steps) for steps in growth.broken_steps()]
    inside = [(first, last) for first, last in known if second <= first and last <= data.time.last_year]
    return [growth.break_in(slice(first - second, last - second + 1)) for first, last in inside]


def recounted_rates(data: MortalityData) -> Floats:
    """The observed rates (population, age, year), as if the newest count had held before every break."""
    jumps = sum(one.changes @ one.before(data.years) for one in find_breaks(data))
    return data.central_rates().values * np.exp(-jumps)


class _Growth:
    """How each age band's exposure grew from year to year. Arrays are (population, band, step).

    The last row is the sum of the populations. Growth is followed along cohorts, so that a large generation
    is no surprise.
    """

    def __init__(self, data: MortalityData) -> None:
        self.data = data
        single = data.age_widths == 1
        self.starts = np.unique(data.ages // BAND, return_index=True)[1]
        self.band_of = np.searchsorted(self.starts, np.arange(len(single)), side="right") - 1
        exposure, deaths = (
            np.where(data.observed.values, counts.values, np.nan)
            for counts in (data.central_exposure, data.deaths)
        )
        self.exposure, self.deaths = (
            self._pooled(np.nan_to_num(exposure)),
            self._pooled(np.nan_to_num(deaths)),
        )
        follows = (single & np.r_[False, single[:-1]])[:, None]
        survivors = np.where(follows, np.roll(exposure - deaths / 2, 1, axis=1), np.nan)
        before = np.where(single[:, None], survivors, exposure)[..., :-1]
        after = np.where(single[:, None], exposure + deaths / 2, exposure)[..., 1:]
        both = np.isfinite(before + after)
        before, after = (self._pooled(np.where(both, side, 0)) for side in (before, after))
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            change = np.where(before > 0, np.log(after / before), np.nan)
            self.surprise = np.nan_to_num(change - _running_median(change))
            chance = np.where(before > 0, np.sqrt(1 / before + 1 / after), np.inf)
        least = SMALLEST_SPREAD
        if not single[:-1].all():
            least = SMALLEST_SPREAD_IN_GROUPS
            self.surprise = _less_generations(self.surprise, data.ages[self.starts])
        # A quantile that a break's own years do not reach, scaled to a standard deviation over two years.
        usual = 2.1 * np.quantile(np.abs(self.surprise), 0.6, axis=-1, keepdims=True)
        self.spread = np.maximum(np.maximum(usual, chance), least)

    def _pooled(self, values: Floats) -> Floats:
        bands = np.add.reduceat(values, self.starts, axis=1)
        return np.concatenate([bands, bands.sum(axis=0, keepdims=True)])

    def broken_steps(self) -> list[slice]:
        """The steps of each break."""
        jumps = self.surprise + np.pad(self.surprise[..., 1:], ((0, 0), (0, 0), (0, 1)))
        leapt = np.abs(jumps) > BREAK_SDS * self.spread
        widespread = leapt[-1].any(axis=0) | (leapt[:-1].mean(axis=(0, 1)) >= LEAST_SHARE)
        taken, found = np.zeros(len(widespread), bool), []
        for step in np.argsort(-np.abs(jumps * leapt).sum(axis=(0, 1))).tolist():
            if taken[step] or not widespread[step]:
                continue
            cells, near = leapt[..., step], np.arange(max(step - 1, 0), min(step + 3, len(taken)))
            parts = np.sign(jumps[..., step][cells]) @ self.surprise[cells][:, near]
            own = near[parts >= LEAST_PART * parts.max()]
            steps = slice(int(own[0]), int(own[-1]) + 1)
            if not taken[steps].any() and self._evidence(steps, cells) > LEAST_EVIDENCE:
                found.append(steps)
            taken[max(steps.start - 1, 0) : steps.stop + 1] = True
        return sorted(found, key=lambda steps: steps.start)

    def _evidence(self, steps: slice, cells: Flags) -> float:
        """The log likelihood ratio that deaths stayed as they were, against their following the exposure."""
        sides = slice(max(steps.start - 1, 0), steps.start + 1), slice(steps.stop, steps.stop + 2)
        early, late = (self.exposure[cells][:, side].sum(axis=1) for side in sides)
        died_early, died_late = (self.deaths[cells][:, side].sum(axis=1) for side in sides)

        def log_likelihood(late_lives: Floats) -> float:
            share = np.clip(late_lives / (early + late_lives + 1e-9), 1e-9, 1 - 1e-9)
            return float(died_late @ np.log(share) + died_early @ np.log1p(-share))

        jump = self.surprise[cells][:, steps].sum(axis=1)
        return log_likelihood(late * np.exp(-jump)) - log_likelihood(late)

    def break_in(self, steps: slice) -> Break:
        """Each population takes the jump of the sum, unless its own is clearly another."""
        changes, limit = self.surprise[..., steps], MOVED_SDS * self.spread[..., steps.start, None]
        shared = changes[-1] * (np.abs(changes[-1].sum(axis=-1, keepdims=True)) > limit[-1])
        apart = np.abs((changes[:-1] - shared).sum(axis=-1, keepdims=True)) > limit[:-1]
        years = self.data.years[1:][steps]
        own = np.where(apart, changes[:-1], shared)[:, self.band_of]
        return Break((int(years[0]), int(years[-1])), own, self._largest(changes.sum(axis=-1), limit[..., 0]))

    def _largest(self, jumps: Floats, limit: Floats) -> str:
        sizes, labels = np.abs(jumps) * (np.abs(jumps) > limit), self.data.populations
        is_shared = sizes[-1].max() > sizes.max() / 2
        row = len(labels) if is_shared else int(sizes.max(axis=1).argmax())
        band = int(sizes[row].argmax())
        who = labels[0] if len(labels) == 1 else [*labels, "all the populations"][row]
        ages, widths = self.data.ages[self.band_of == band], self.data.age_widths[self.band_of == band]
        span = f"{ages[0]}+" if np.isinf(widths[-1]) else f"{ages[0]}-{ages[-1] + widths[-1] - 1:.0f}"
        change = np.expm1(jumps[row, band])
        return f"for {who} at ages {span} they {'rose' if change > 0 else 'fell'} by {abs(change):.0%}"


_growth_of = lru_cache(maxsize=1)(_Growth)  # a fit asks several times


def _less_generations(surprise: Floats, ages: Integers) -> Floats:
    """The surprises of age groups, less what the same cohorts showed in the group before or after."""
    echo, steps = np.zeros_like(surprise), surprise.shape[-1]
    for band, lag in enumerate(np.diff(ages).tolist()):
        if lag < steps:
            echo[:, band + 1, lag:] = surprise[:, band, :-lag]
            early = min(lag, steps - lag) if band else steps - lag
            echo[:, band, :early] = surprise[:, band + 1, lag : lag + early]
    if ages[0] == 0:
        echo[:, 0] = surprise[:, 0]  # births rise and fall
    return surprise - np.clip(echo, np.minimum(surprise, 0), np.maximum(surprise, 0))


def _running_median(values: Floats) -> Floats:
    """Over the nearest `NEIGHBOURS` steps on the last axis."""
    count = values.shape[-1]
    width = min(NEIGHBOURS, count)
    medians = np.nanmedian(sliding_window_view(values, width, axis=-1), axis=-1)
    return medians[..., np.clip(np.arange(count) - width // 2, 0, count - width)]
