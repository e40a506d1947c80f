"""The levels of mortality that people can have, and those that they usually have."""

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
_WORST_FIRST = ("impossible", "high", "low")


def judge(events: Floats, exposure: Floats | None, ages: Integers) -> tuple[str, str] | None:
    """Whether mortality is "impossible", "high" or "low", and a figure that shows it; None if it is usual.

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
    return next(((verdict, found[verdict]) for verdict in _WORST_FIRST if verdict in found), None)


def look_like_rates(values: Floats, ages: Integers) -> bool:
    """Whether numbers are small, and rise with age as mortality does."""
    known = np.isfinite(values)
    values, ages = values[known], ages[known]
    if not values.size or np.quantile(values, 0.9) > 1 or ages.max() < 50:
        return False
    younger, older = (values[side] for side in (ages < ages.max() - 20, ages >= ages.max() - 20))
    return bool(younger.size and older.mean() > 2 * np.median(younger) and judge(values, None, ages) is None)
