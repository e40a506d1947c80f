"""The levels of mortality that people can have, and those that they usually have."""

from typing import NamedTuple

import numpy as np

from bayesmort.data.grid import Floats, Integers

# From age, to age, and rates that are: unusually low, unusually high, impossible.
# The high ones leave room for wars, famines and cohorts of patients.
_BANDS = (
    (0, 5, 0.0, 1.0, 3.0),
    (5, 40, 2e-5, 0.2, 1.0),
    (40, 60, 1e-4, 0.3, 1.5),
    (60, 80, 1e-3, 0.5, 2.0),
    (80, 90, 0.015, 1.0, 3.0),
    (90, 105, 0.015, 3.0, 6.0),
)
# From age, to age, and the lowest and the highest typical q of a published table, impaired lives' included.
_TABLE_BANDS = ((5, 50, 0.0, 0.2), (50, 70, 2e-4, 0.25), (70, 85, 3e-3, 0.45), (85, 100, 0.025, 0.9))
_CLIMB = 5
_LAST_OF_CHILDHOOD = 12  # up to this age, mortality falls or stays level
_WORST_FIRST = ("impossible", "high", "low")


class Verdict(NamedTuple):
    """Whether mortality is "impossible", "high" or "low", and a figure that shows it."""

    level: str
    figure: str


def judge(events: Floats, exposure: Floats | None, ages: Integers) -> Verdict | None:
    """The worst verdict on any band of ages, or None if mortality is usual.

    The arrays are flat. Without exposures, the events are rates.
    """
    found = {}
    known = np.isfinite(events) if exposure is None else np.isfinite(events) & (exposure > 0)
    for first, end, low, high, impossible in _BANDS:
        inside = known & (ages >= first) & (ages < end)
        if not inside.any():
            continue
        if exposure is None:
            # Where most cells have no death, the others' rates say little: the mean is the fair figure.
            rates = events[inside]
            typical = float(np.quantile(rates, 2 / 3) or rates.mean())
            least = most = typical
        else:
            deaths, years = events[inside].sum(), exposure[inside].sum()
            typical, noise = deaths / years, 3 * np.sqrt(deaths + 1) / years
            least, most = typical - noise, typical + noise
        verdicts = {"impossible": least > impossible, "high": least > high, "low": most < low}
        for verdict in (name for name, holds in verdicts.items() if holds):
            found[verdict] = f"about {typical:.3g} a year at ages {ages[inside].min()}-{ages[inside].max()}"
    return next((Verdict(level, found[level]) for level in _WORST_FIRST if level in found), None)


def look_like_rates(values: Floats, ages: Integers) -> bool:
    """Whether numbers are small, and rise with age as mortality does."""
    known = np.isfinite(values)
    values, ages = values[known], ages[known]
    if not values.size or np.quantile(values, 0.9) > 1 or ages.max() < 50:
        return False
    # Shares of all deaths are small too, and rise with age, but fall again in the nineties.
    eighties, nineties = values[ages // 10 == 8], values[ages // 10 == 9]
    if eighties.size and nineties.size and np.median(nineties) < np.median(eighties):
        return False
    younger, older = values[ages < ages.max() - 20], values[ages >= ages.max() - 20]
    return bool(younger.size and older.mean() > 2 * np.median(younger) and judge(values, None, ages) is None)


def look_like_survivors(values: Floats, ages: Integers) -> bool:
    """Whether numbers fall at most ages from 0.5 or more, and rise only as by a misprint."""
    known = np.isfinite(values) & (values > 0)
    values = values[known][np.argsort(ages[known], kind="stable")]
    steps = np.diff(values)
    if len(values) <= 3 or values[0] < 0.5:
        return False
    return bool((steps > 0).mean() < 0.03 and (steps < 0).mean() > 0.5)


def rises(values: Floats, ages: Integers, factor: float = 2) -> bool:
    """Whether the oldest adults' numbers are several times those of the youngest."""
    adults = np.isfinite(values) & (ages >= 20) & (ages <= 100)
    if adults.sum() < 2:
        return False
    young, old = np.quantile(ages[adults], [1 / 3, 2 / 3])
    first, last = (np.median(values[adults & side]) for side in (ages <= young, ages >= old))
    return bool(last > factor * first and last > 0 and first >= 0)


def fault_of_table(q: Floats, ages: Integers) -> str | None:
    """Why these cannot be a table's yearly probabilities of dying, if they cannot."""
    for first, end, lowest, highest in _TABLE_BANDS:
        inside = (ages >= first) & (ages < end)
        if not inside.any():
            continue
        typical = np.median(q[inside])
        figure = f"they are about {typical:.3g} at ages {ages[inside].min()}-{ages[inside].max()}"
        if typical > highest:
            return f"{figure}, like survivors, factors or rates per 100 or 1,000"
        if not typical >= lowest:
            return f"{figure}, like improvements, or one cause"
    older = (ages >= 45) & (ages <= 100)
    if older.sum() > 2 and np.ptp(ages[older]) >= 15:
        # The high rates of disabled lives may be flat.
        least_rise = 1.05 if q.max() < 0.04 else 0.9
        if not rises(q[older], ages[older], least_rise):
            return "they do not rise with age, like rates of improvement or of withdrawal"
    return fault_of_slope(q, ages)


def fault_of_slope(rates: Floats, ages: Integers) -> str | None:
    """Whether a table without old ages still climbs to their rates, as when its ages are columns' numbers."""
    if len(ages) < 3 or ages.max() > 60:
        return None
    count = min(_CLIMB, len(ages))
    for first in range(len(ages) - count + 1):
        last = first + count - 1
        is_steady = rates[first] > 0 and (np.diff(rates[first : last + 1]) > 0).all()
        too_high = 0.004 if ages[last] <= _LAST_OF_CHILDHOOD else 0.04
        is_steep = rates[last] > max(4 * rates[first], too_high) and ages[last] - ages[first] < 3 * count
        if is_steady and is_steep and ages[last] <= 45:
            climb = f"from {rates[first]:.2g} at age {ages[first]} to {rates[last]:.2g} at {ages[last]}"
            return f"they climb {climb}, so the ages seem to be the numbers of columns, or codes"
    return None
