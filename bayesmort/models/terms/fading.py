"""How a cohort's effect fades, as it grows older than it has been observed.

What marks a cohort in childhood and youth says little of its old age. So its effect blurs into that of the
generations around it. It does not fade to zero, as a level or a slope over all cohorts is the trend's as much
as theirs.
"""

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.models.frame import Cells

FADING_AGES = (25, 45)  # the effect fades at its full rate up to the first, and not at all from the second
BLUR = 15  # the standard deviation, in years of birth, of the mean over neighbouring generations
REACH = 3 * BLUR
HELD = 0.98  # what is left a year later of the last fitted year's pattern by age, where that takes over


def blurred(path: Floats) -> Floats:
    """Each cohort's mean over its neighbours, for a path (..., cohort), less its last `REACH` cohorts."""
    count = path.shape[-1]
    apart = np.subtract.outer(np.arange(count), np.arange(count - REACH))
    weights = np.exp(-0.5 * (apart / BLUR) ** 2) * (np.abs(apart) <= REACH)
    return (path.reshape(-1, count) @ (weights / weights.sum(axis=0))).reshape(*path.shape[:-1], -1)


def kept_shares(cells: Cells, fade: float) -> tuple[Floats, Floats]:
    """(age, period): the weights of a cohort's own mark, and of the mark at that age in the last fitted year.

    The second keeps the rates at an age from jumping as the marks that pass through it fade.
    """
    frame = cells.frame
    ages = frame.middles[cells.age, None]
    ahead = frame.time.step * np.maximum(cells.time - (frame.time.count - 1), 0)
    every = np.arange(FADING_AGES[1] + 1)
    lost_by_age = np.append(0, np.interp(every[:-1], FADING_AGES, [fade, 0]).cumsum())
    own = np.exp(np.interp(ages - ahead, every, lost_by_age) - np.interp(ages, every, lost_by_age))
    return own, (1 - own) * HELD**ahead
