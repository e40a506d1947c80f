"""The last guard on every forecast: whether its rates follow on from the fitted ones."""

from collections.abc import Callable

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.results.fitted import Fitted

# Changes of the median log rate that no recorded population has shown outside wars and pandemics.
TYPICAL_JUMP, LARGEST_JUMP = 0.2, 1.0
FASTEST_FALL, FASTEST_RISE = 0.1, 0.05  # a year, beyond those jumps
YEARS_AHEAD = 20
NAMED = 3


def doubts_about(fit: Fitted, rates: Callable[[Integers, Integers], Floats], periods: int) -> list[str]:
    """Why a forecast should not be relied on; empty if nothing is wrong.

    `rates(populations, periods)` gives some paths by position, and `periods` counts all that there are.
    """
    step, fitted, used = fit.data.time.step, len(fit.years), fit.design.used
    calm = ~fit.design.frame.shocked
    jumps, drifts = [], []
    for row, label in enumerate(fit.data.populations):
        known = np.flatnonzero(used[row].any(axis=0) & calm) + fit.design.likelihood.lost_periods
        last = known[-1] if len(known) else fitted - 1
        far = min(periods - 1, fitted + YEARS_AHEAD // step)
        with np.errstate(divide="ignore", invalid="ignore"):
            paths = rates(np.array([row]), np.array([last, fitted, far]))[:, 0, fit.informed_ages(label)]
            start, first, later = np.log(np.median(paths, axis=0)).T
            jump, years = np.abs(first - start) - FASTEST_RISE * step * (fitted - last), step * (far - last)
            if not (np.median(jump) < TYPICAL_JUMP and jump.max() < LARGEST_JUMP):
                jumps.append(label)
            elif not _steady(later - start, years):
                drifts.append(label)
    cure = "Fit by NUTS with a model that pools more, such as adaptive, or with more years or fewer terms."
    faults = (
        (jumps, "the first projected rates lie far from the last fitted ones"),
        (drifts, "the projected rates change faster than mortality has been seen to"),
    )
    return [
        f"Do not rely on this forecast for {_listed(who)}: {fault}. {cure}" for who, fault in faults if who
    ]


def _steady(change: Floats, years: int) -> bool:
    """Neither most ages, nor any one of them, move at an unheard-of pace."""
    typical = (
        -0.5 * FASTEST_FALL * years - TYPICAL_JUMP
        < np.median(change)
        < 0.25 * FASTEST_RISE * years + TYPICAL_JUMP
    )
    return bool(
        typical
        and change.max() < FASTEST_RISE * years + LARGEST_JUMP
        and change.min() > -2 * FASTEST_FALL * years - LARGEST_JUMP
    )


def _listed(labels: list[str]) -> str:
    more = f" and {len(labels) - NAMED} more" if len(labels) > NAMED else ""
    return ", ".join(labels[:NAMED]) + more
