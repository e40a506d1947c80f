"""The last guard on every forecast: whether its rates follow on from the fitted ones, in a sensible shape."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.lifetable.within import years_lived
from bayesmort.results.fitted import Fitted

Rates = Callable[[Integers, Integers], Floats]
YEARS_AHEAD = 50
FEWEST_YEARS = 10
LARGEST_MISS = 0.25  # of the log of the first years' deaths, beyond three standard errors
NAMED = 3
AGES_AT_ONCE = 1000  # over the populations whose paths are worked out together
HIGHEST_RATE = 2.0  # with deaths spread evenly over a year, everyone dies at this central rate
JUMP = "the first projected rates lie far from the last fitted ones"
DRIFT = "the projected rates move in a way that mortality has not been seen to keep up"
SHORT = f"a point fit takes its trend as known, and this one rests on fewer than {FEWEST_YEARS} years"
RISING = f"it has mortality rising, on the evidence of fewer than {FEWEST_YEARS} years"
MISSED = "its improvement rates do not add up to the change that the data show"
# Over ten years, and between ages ten years apart.
DECADE, LARGEST_RISE, SMALLEST_RATIO, SHAPE_AGES = 10, 1.1, 1.1, (20, 40, 90)
SHAPE_STEP = 5  # the years between those that are looked at
NO_IMPROVEMENT = (
    "A graduation has no trend: its rates never improve, unless a scale or a long-term rate improves them."
)
CURE = "Fit by NUTS with a model that pools more, such as adaptive, or with more years or fewer terms."


@dataclass(frozen=True)
class Limit:
    """How far a log rate may move: by `at_once`, and beyond that by `fall` or `rise` a year."""

    at_once: float
    fall: float
    rise: float

    def allows(self, change: Floats, years: int) -> bool:
        """Whether every change lies within it. NaN does not."""
        low, high = -self.at_once - self.fall * years, self.at_once + self.rise * years
        return bool(np.all((low < change) & (change < high)))


# Into the first projected period, and on to the end: for all ages together, and for any one of them.
FIRST_OVERALL, FIRST_BY_AGE = Limit(0.2, fall=0.05, rise=0.05), Limit(1.0, fall=0.05, rise=0.05)
LATER_OVERALL, LATER_BY_AGE = Limit(0.15, fall=0.04, rise=0.002), Limit(1.0, fall=0.2, rise=0.05)


def doubts_about(fit: Fitted, rates: Rates, periods: int) -> list[str]:
    """Why a forecast should not be relied on; empty if nothing is wrong.

    `rates(populations, periods)` gives some paths by position, and `periods` counts all that there are.
    """
    step, first = fit.data.time.step, len(fit.years)
    far = min(periods - 1, first + YEARS_AHEAD // step)
    doubted: dict[str, list[str]] = {JUMP: [], DRIFT: [], SHORT: [], RISING: [], MISSED: []}
    misshapen: dict[str, str] = {}
    for row, last, ends, course in _paths(fit, rates, far, periods):
        label = fit.data.populations[row]
        ages = fit.informed_ages(label)
        widths = fit.design.frame.widths[ages]
        short = _outruns_its_trend(fit, row, step * (far - last))
        with np.errstate(all="ignore"):
            start, soon, later = np.moveaxis(ends[:, ages], -1, 0)
            if not _follows(start, soon, widths, step * (first - last), FIRST_OVERALL, FIRST_BY_AGE):
                doubted[JUMP].append(label)
            elif not _follows(start, later, widths, step * (far - last), LATER_OVERALL, LATER_BY_AGE):
                doubted[DRIFT].append(label)
            elif short and fit.method == "point":
                doubted[SHORT].append(label)
            elif short and _years_lost(later, widths) > _years_lost(start, widths):
                doubted[RISING].append(label)
            elif _misses_the_past(fit, row, rates):
                doubted[MISSED].append(label)
            elif shape := _odd_shape(fit, fit.data.ages[ages], course[:, ages], last):
                misshapen[label] = shape
    lesser = [NO_IMPROVEMENT] if fit.model.is_graduation else []
    if misshapen:
        label, shape = next(iter(misshapen.items()))
        lesser.append(
            f"The forecast has an unlikely shape for {listing(misshapen, NAMED)}: {shape}"
            f"{f' for {label}' if len(misshapen) > 1 else ''}. A trend at some ages, or a cohort's effect, "
            "is carried further than the data can support: check those rates before you use them."
        )
    return lesser + [
        f"Do not rely on this forecast for {listing(who, NAMED)}: {fault}. {CURE}"
        for fault, who in doubted.items()
        if who
    ]


def _paths(fit: Fitted, rates: Rates, far: int, periods: int) -> Iterator[tuple[int, int, Floats, Floats]]:
    """Each population, its last ordinary period, and two sets of paths (path, age, period) from there.

    The first has that period, the first projected one and `far`. The second goes on in strides.
    """
    lasts = [_last_ordinary_period(fit, row) for row in range(len(fit.data.populations))]
    together = max(AGES_AT_ONCE // len(fit.data.ages), 1)
    for (last, _), run in groupby(range(len(lasts)), lambda row: (lasts[row], row // together)):
        rows, columns = list(run), [last, len(fit.years), far, *range(last, periods, _stride(fit))]
        with np.errstate(all="ignore"):
            found = rates(np.array(rows), np.array(columns))
        for row, paths in zip(rows, found.swapaxes(0, 1), strict=True):
            yield row, last, paths[..., :3], paths[..., 3:]


def _stride(fit: Fitted) -> int:
    return max(SHAPE_STEP // fit.data.time.step, 1)


def _odd_shape(fit: Fitted, ages: Integers, course: Floats, last: int) -> str | None:
    """Where typical adult rates rise over a decade, or come to lie barely above those ten years younger."""
    step, stride, (young, middle, old) = fit.data.time.step, _stride(fit), SHAPE_AGES
    typical = np.log(course).mean(axis=0)
    years = fit.data.time.first + step * (last + stride * np.arange(course.shape[-1]))
    lag = max(round(DECADE / (stride * step)), 1)
    rises = (typical[:, lag:] - typical[:, :-lag]) * ((ages >= young) & (ages < old))[:, None]
    if rises.size and rises.max() > np.log(LARGEST_RISE) and not fit.model.covariates:  # a scenario may do so
        age, start = np.unravel_index(rises.argmax(), rises.shape)
        return (
            f"the death rate at age {ages[age]} rises by {np.expm1(rises.max()):.0%} from {years[start]} to "
            f"{years[start + lag]}"
        )
    older = np.flatnonzero(np.isin(ages - DECADE, ages) & (ages >= middle) & (ages < old))
    slopes = typical[older] - typical[np.searchsorted(ages, ages[older] - DECADE)]
    slopes[slopes[:, 0] < np.log(SMALLEST_RATIO)] = np.inf  # the data's own shape is not the forecast's fault
    if slopes.size and slopes.min() < np.log(SMALLEST_RATIO):
        age, year = np.unravel_index(slopes.argmin(), slopes.shape)
        return (
            f"in {years[year]} the death rate at age {ages[older[age]]} is only {np.exp(slopes.min()):.2f} "
            "times that ten years younger"
        )
    return None


def _last_ordinary_period(fit: Fitted, row: int) -> int:
    """The last one in which this population has data, outside shock years."""
    design = fit.design
    ordinary = np.flatnonzero(design.used[row].any(axis=0) & ~design.frame.shocked)
    return int(ordinary[-1]) + design.likelihood.lost_periods if len(ordinary) else len(fit.years) - 1


def _outruns_its_trend(fit: Fitted, row: int, years_ahead: int) -> bool:
    """Whether a fit to a few years is carried further than they span. A reference lends its trend."""
    if fit.reference is not None or fit.model.is_graduation:
        return False
    periods = np.flatnonzero(fit.data.observed.values[row].any(axis=0))
    span = fit.data.time.step * int(np.ptp(periods) + 1)
    return span < min(FEWEST_YEARS, years_ahead)


def _misses_the_past(fit: Fitted, row: int, rates: Rates) -> bool:
    """Rates that are built backwards from improvements must still give the deaths of the first years."""
    data = fit.data
    if not (fit.design.likelihood.lost_periods and data.has_counts):
        return False
    seen = data.observed.values[row]
    early = np.flatnonzero(seen.any(axis=0))[:3]
    fitted = np.median(rates(np.array([row]), early)[:, 0], axis=0)
    expected = (fitted * data.central_exposure.values[row][:, early])[seen[:, early]].sum()
    deaths = data.deaths.values[row][:, early][seen[:, early]].sum()
    return bool(np.abs(np.log(expected / deaths)) > LARGEST_MISS + 3 / np.sqrt(deaths))


def _follows(start: Floats, end: Floats, widths: Integers, years: int, overall: Limit, by_age: Limit) -> bool:
    """Of paths (path, age). All ages together are measured by the years of life lost within them.

    Those are counted path by path, as every path can be absurd at some age while each age's median is not.
    """
    lost_at_start, lost_at_end = _years_lost(start, widths), _years_lost(end, widths)
    start, end = np.median(start, axis=0), np.median(end, axis=0)
    risen_too_high = (end > HIGHEST_RATE) & (start < HIGHEST_RATE / 4)  # not the sparse rates of the oldest
    return (
        overall.allows(np.log(lost_at_end / lost_at_start), years)
        and by_age.allows(np.log(end / start), years)
        and not risen_too_high.any()
    )


def _years_lost(m: Floats, widths: Integers) -> float:
    return float(np.median(widths.sum() - years_lived(m, widths)))
