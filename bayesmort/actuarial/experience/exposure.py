"""Exact exposure and deaths, by age last birthday and calendar year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags, Floats, Integers

HALF_A_DAY = 0.5 / 365
FEBRUARY_29 = 59  # the days of the year before it
JUST_BEFORE = 1e-9
SUMS = ("deaths", "exposure", "initial_exposure", "amount_deaths", "amount_exposure", "square_exposure")
"""What each cell holds. The last three weigh each life by its pension, and by the square of that."""


class _Birthdays(NamedTuple):
    """The year of each birth, and how far into a common year and a leap year its birthday falls."""

    year: Integers
    in_common_years: Floats
    in_leap_years: Floats

    @classmethod
    def of(cls, born: Floats, has_days: bool) -> "_Birthdays":
        year = np.floor(born).astype(int)
        if not has_days:
            return cls(year, born - year, born - year)
        is_leap = _is_leap(year)
        day = np.round((born - year) * (365 + is_leap))
        # One born on 29 February has a birthday on 1 March of a common year.
        common_day = day - (is_leap & (day > FEBRUARY_29))
        leap_day = day + (~is_leap & (day >= FEBRUARY_29))
        return cls(year, common_day / 365, leap_day / 366)

    def in_year(self, years: Integers | int, chosen: Integers) -> Floats:
        """The time of the chosen lives' birthdays in these years."""
        within = np.where(_is_leap(years), self.in_leap_years[chosen], self.in_common_years[chosen])
        return np.asarray(years + within, float)


def _is_leap(years: Integers | int) -> Flags:
    return np.asarray((years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0)))


def count_cells(spells: pd.DataFrame, groups: Integers, has_days: bool) -> pd.DataFrame:
    """group, age, year and the `SUMS`, for each cell that has any.

    A spell holds its day of entry and not its day of exit, and a day is a 365th or a 366th of its year.
    """
    born, entry, leaving = (spells[name].to_numpy(float) for name in ("born", "entry", "exit"))
    amounts = spells["pension"].to_numpy(float) if "pension" in spells else np.zeros(len(spells))
    birthdays = _Birthdays.of(born, has_days)
    years = np.arange(int(entry.min()) - 1, int(leaving.max()) + 1)
    shape = (int(groups.max()) + 1, int((leaving - born).max()) + 3)
    sums = {name: np.zeros((len(years), *shape)) for name in SUMS}

    for at, year in enumerate(years.tolist()):
        seen = np.flatnonzero((entry < year + 1) & (leaving > year))
        start, end = np.maximum(entry[seen], year), np.minimum(leaving[seen], year + 1)
        birthday = np.clip(birthdays.in_year(year, seen), start, end)
        age_reached, own = year - birthdays.year[seen], amounts[seen]
        for age, time in ((age_reached - 1, birthday - start), (age_reached, end - birthday)):
            cell = groups[seen] * shape[1] + np.maximum(age, 0)
            for name, weight in (("exposure", 1), ("amount_exposure", own), ("square_exposure", own**2)):
                sums[name][at] += np.bincount(cell, weight * time, np.prod(shape)).reshape(shape)

    dead = np.flatnonzero(spells["is_dead"].to_numpy())
    moment = leaving[dead]
    if not has_days:  # a death at an exact birthday ends the year of age that led to it
        moment = moment + np.where(moment > entry[dead], -JUST_BEFORE, JUST_BEFORE)
        moment = np.maximum(moment, born[dead])
    year = np.floor(moment).astype(int)
    is_before_birthday = moment < birthdays.in_year(year, dead)
    cells = (year - years[0], groups[dead], year - birthdays.year[dead] - is_before_birthday)
    np.add.at(sums["deaths"], cells, 1)
    np.add.at(sums["amount_deaths"], cells, amounts[dead])
    np.add.at(
        sums["initial_exposure"], cells, birthdays.in_year(year + ~is_before_birthday, dead) - leaving[dead]
    )
    sums["initial_exposure"] += sums["exposure"]

    # A death on a cell's first day may be all that it holds, and a fit would mask it for want of exposure.
    sums["exposure"][(sums["exposure"] < JUST_BEFORE) & (sums["deaths"] > 0)] = HALF_A_DAY
    at_year, group, age = filled = np.nonzero(sums["exposure"] >= JUST_BEFORE)
    keys = {"group": group, "age": age, "year": years[at_year]}
    return pd.DataFrame(keys | {name: values[filled] for name, values in sums.items()}).astype(
        {"deaths": int}
    )
