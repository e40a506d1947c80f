"""Dates of birth, as people write them."""

import calendar
import re
from datetime import date

import numpy as np
import pandas as pd

from bayesmort.actuarial.records import Faults
from bayesmort.errors import DataError
from bayesmort.lifetable.table import Floats

ORDERS = ("dmy", "mdy")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(r"[ T]\d{1,2}:\d\d.*")
_YEAR_LAST = re.compile(r"(\d{1,2})[-./ ]+(\d{1,2})[-./ ]+(\d{4})\.?")
_YEAR_FIRST = re.compile(r"(\d{4})[-./ ]+(\d{1,2})[-./ ]+(\d{1,2})\.?|(\d{4})(\d\d)(\d\d)")


def birth_times(cells: pd.Series, order: str | None, faults: Faults, place: str) -> Floats:
    """Each date as a year with its fraction: 1 January 1960 is 1960.0. An empty or bad cell gives NaN."""
    codes, written = pd.factorize(cells)
    texts = [_TIME.sub("", text).lstrip("'") for text in written]
    order = order or _order_shown(texts, place)
    times = np.array([_time(text, order) for text in texts], float)[codes]
    fault = "{} is not a date of birth. Write it as 1960-03-25, with all four digits of the year."
    faults.add(np.isnan(times) & (cells != "").to_numpy(bool), fault, cells)
    return times


def _order_shown(texts: list[str], place: str) -> str:
    """Whether days or months come first, which only a number above 12 can show."""
    found = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first = next((match[0] for match in found if int(match[1]) > 12 >= int(match[2])), None)
    month_first = next((match[0] for match in found if int(match[2]) > 12 >= int(match[1])), None)
    cure = "Give --date-order dmy or mdy, or write dates as 1960-03-25."
    if day_first and month_first:
        raise DataError(f"{place}: {day_first!r} has its day first, and {month_first!r} its month. {cure}")
    # Nobody who writes dates with points puts the month first.
    unclear = next(
        (match[0] for match in found if int(match[1]) != int(match[2]) and "." not in match[0]), None
    )
    if unclear and not (day_first or month_first):
        raise DataError(f"{place}: {unclear!r} may have its day or its month first. {cure}")
    return "mdy" if month_first else "dmy"


def _time(text: str, order: str) -> float:
    words, digits = re.findall(r"[a-z]{3,}", text.lower()), sorted(re.findall(r"\d+", text), key=len)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = map(int, match.groups() if order == "dmy" else match.group(2, 1, 3))
    elif words and words[-1][:3] in _MONTHS and len(digits) == 2 and len(digits[1]) == 4:
        year, month, day = int(digits[1]), _MONTHS.index(words[-1][:3]) + 1, int(digits[0])
    else:
        return np.nan
    try:
        return year + (date(year, month, day) - date(year, 1, 1)).days / (365 + calendar.isleap(year))
    except (ValueError, OverflowError):
        return np.nan
