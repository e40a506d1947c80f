"""The period of a study, and the part of each spell that lies within it."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from bayesmort.actuarial.experience.records import Records
from bayesmort.errors import DataError, notify
from bayesmort.readers.spelling.dates import decimal_year

Day = date | str | int
"""A date, its text as 2020-12-31, or a whole year."""
NOMINAL_YEAR = 2000


@dataclass(frozen=True)
class Window:
    """The first and the last day of a study, and the day on which its records were extracted."""

    first: date | None = None
    last: date | None = None
    extract: date | None = None

    @classmethod
    def of(cls, first: Day | None, last: Day | None, extract: Day | None) -> "Window":
        """A year stands for its first day at the start, and for its last day at the end."""
        window = cls(_day(first, "01-01"), _day(last, "12-31"), _day(extract, "12-31"))
        if window.first and window.end <= window.start:
            raise DataError(f"The study would end before it starts, on {window.first}.")
        return window

    @property
    def start(self) -> float:
        """As a year with its fraction."""
        return decimal_year(self.first) if self.first else -np.inf

    @property
    def end(self) -> float:
        """The end of the last day, or of the extract's if that is earlier."""
        return min((end_of(day) for day in (self.last, self.extract) if day), default=np.inf)

    @property
    def is_dated(self) -> bool:
        """Whether both ends are given."""
        return bool(np.isfinite([self.start, self.end]).all())

    @property
    def middle_year(self) -> int:
        """The year in which records of ages alone are placed."""
        return int((self.start + self.end) / 2) if self.is_dated else NOMINAL_YEAR

    def applied_to(self, spells: pd.DataFrame, records: Records) -> pd.DataFrame:
        """The spells, cut at both ends. One who dies after the end is alive in the study."""
        if not records.has_years:
            cure = "" if self.is_dated else " --from and --to say when the study was."
            notify(f"The records have ages and no dates, so all cells are put in {self.middle_year}.{cure}")
            return spells
        end = self.end
        if np.isinf(end) and spells["exit"].isna().any():
            latest = day_of(spells[["entry", "exit"]].max().max())
            notify(f"Lives with no exit are observed to {latest}, the latest date in the file: check --to.")
            end = end_of(latest)
        leaving = spells["exit"].fillna(np.inf)
        is_dead = spells["is_dead"] & (leaving >= self.start) & (leaving < end)
        if outside := int(spells["is_dead"].sum() - is_dead.sum()):
            notify(f"Outside the study's period, and so not counted: {outside:,} of the deaths.")
        cut = spells.assign(entry=spells["entry"].clip(lower=self.start), exit=leaving.clip(upper=end))
        cut = cut.assign(is_dead=is_dead)[is_dead | (cut["exit"] > cut["entry"])]
        if cut.empty:
            raise DataError(f"Nobody in {records.source} is observed within the study's period.")
        return cut


def day_of(time: float) -> date:
    """The day in which a year with its fraction lies."""
    year = int(time)
    return date(year, 1, 1) + timedelta(int((time - year) * (365 + calendar.isleap(year)) + 1e-6))


def end_of(day: date) -> float:
    """The end of a day, as a year with its fraction."""
    return decimal_year(day + timedelta(1))


def _day(given: Day | None, in_a_year: str) -> date | None:
    if given is None:
        return None
    text = f"{given:%Y-%m-%d}" if isinstance(given, date) else str(given).strip()
    try:
        day = date.fromisoformat(f"{text}-{in_a_year}" if re.fullmatch(r"\d{4}", text) else text)
    except ValueError:
        day = date.max
    if day == date.max:
        raise DataError(f"{text!r} is no date: write it as 2020-12-31, or give a year.")
    return day
