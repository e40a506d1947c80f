"""Dates, as people and spreadsheets write them."""

import calendar
import re
from datetime import date, timedelta

from bayesmort.data.words import plain
from bayesmort.readers.spelling.vocabulary import WORDS

_EXCEL_ORIGIN = date(1899, 12, 30)
_YEAR_FIRST = re.compile(r"(\d{4})[-./ ]+(\d{1,2})[-./ ]+(\d{1,2})\.?|(\d{4})(\d\d)(\d\d)")
YEAR_LAST = re.compile(r"(\d{1,2})[-./ ]+(\d{1,2})[-./ ]+(\d{4}|\d\d)\.?")


def without_time(text: str) -> str:
    """A date without its time of day."""
    return re.sub(r"[ T]\d{1,2}:\d\d.*", "", text).lstrip("'")


def full_year(digits: str, century_from: int | None) -> int:
    """The year that two digits stand for, in the hundred years from `century_from`. Else 0, which is none."""
    if len(digits) > 2:
        return int(digits)
    return century_from + (int(digits) - century_from) % 100 if century_from else 0


def parse_date(text: str, form: str | None, century_from: int | None) -> date | None:
    """A date. `form` is dmy, mdy or ymd, for dates that do not show their order, or excel."""
    text = without_time(text)
    digits = re.findall(r"[0-9]+", text)
    if form == "excel" and re.fullmatch(r"[0-9]{1,5}([.,]\d+)?", text):
        return _EXCEL_ORIGIN + timedelta(int(digits[0]))
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
    elif match := YEAR_LAST.fullmatch(text):
        year, month, day = match.group(*{"ymd": (1, 2, 3), "mdy": (3, 1, 2)}.get(form or "", (3, 2, 1)))
    elif len(digits) == 2 and _month_in(text):
        (day, year), month = sorted(digits, key=len), str(_month_in(text))
    else:
        return None
    try:
        return date(full_year(year, century_from), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _month_in(text: str) -> int:
    """The month that the last word names, or 0."""
    word = "".join(re.findall(r"[a-z]{3,}", plain(text))[-1:])
    return next((month for month, start in enumerate(WORDS["months"], 1) if re.match(start, word)), 0)


def decimal_year(day: date) -> float:
    """A date as a year with its fraction: 1 January 1960 is 1960.0."""
    return day.year + (day - date(day.year, 1, 1)).days / (365 + calendar.isleap(day.year))
