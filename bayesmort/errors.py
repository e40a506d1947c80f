"""The package's errors and warnings. The command line turns every error into exit status 2."""

import inspect
import re
import shlex
import warnings
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    import pandas as pd

# A flag, and its value unless the next word is the sentence's own. A quoted command is matched whole.
_FLAG = re.compile(
    r"""`bayesmort [^`]*`
    | (?<![\w'"/-]) `? --(?P<flag>[a-z][a-z-]+)
      (?: [ ] (?! (?:and|as|can|for|from|is|keeps|must|names|or|say|takes|to|too|with) \b(?![=-]) )
          (?P<value> (?:'[^']*'(?:"'")?)+ | [^\s'"\\]*[^\s'"\\.,;:)`] | [.,] ) )? `?""",
    re.VERBOSE,
)
# The flags whose arguments in Python have other names. With an equals sign, the flag's value is dropped.
_ARGUMENTS = {
    "column": "columns",
    "label": "labels",
    "factor": "factors",
    "base-table": "base=",
    "base-year": "year",
    "beside-recipe": "recipe",
    "from": "first",
    "to": "last",
    "drop-bad-rows": "drop_bad_rows=True",
    "merge-duplicates": "merge_duplicates=True",
    "open-age": "open_age=True",
    "no-open-age": "open_age=False",
}


def _as_argument(found: re.Match[str]) -> str:
    """A flag as Python writes it: --column age=HEADING is `columns={'age': 'HEADING'}`."""
    if not found["flag"]:
        return found[0]
    name = _ARGUMENTS.get(found["flag"], found["flag"].replace("-", "_"))
    if "=" in name:
        return f"`{name}`"
    value = "".join(shlex.split(found["value"] or ""))
    if name in ("columns", "labels", "where") and "=" in value:
        key, _, meaning = value.rpartition("=") if name == "labels" else value.partition("=")
        value = repr({key: meaning})
    elif name in ("ages", "years") and "-" in value:
        value = f"({value.replace('-', ', ')})"
    elif name == "dead" and value:
        value = repr([value])
    elif value and not (value.isdigit() and name in ("first_age", "rate_scale", "count_scale")):
        value = repr(value)
    return f"`{name}={value}`"


class BayesmortError(Exception):
    """Bad input, with its cause and its cure in the message.

    A message is written with flags. It is shown so on the command line, and in Python with their arguments.

    Attributes
    ----------
    recipe : str or None
        For a table that was refused, the best guess at its recipe as TOML, with the open questions.
    """

    recipe: str | None = None
    recipe_command: str | None = None  # that reads the same files
    on_command_line: ClassVar[bool] = False

    @property
    def with_flags(self) -> str:
        """The message as it was written."""
        return super().__str__()

    def __str__(self) -> str:
        return self.with_flags if self.on_command_line else _FLAG.sub(_as_argument, self.with_flags)


class DataError(BayesmortError, ValueError):
    """The data cannot be read, or cannot support what was asked of it."""


class IncompleteDataError(DataError):
    """The files were read, but hold only part of what a model needs, such as deaths without exposures.

    Attributes
    ----------
    cells : DataFrame
        What they do hold: region, sex, age, age_width, year, year_step, quantity and value.
    columns, notices
        As in `MortalityData`.
    """

    cells: "pd.DataFrame"
    columns: tuple[tuple[str, tuple[str, ...], str], ...]
    notices: tuple[str, ...]


class ModelError(BayesmortError, ValueError):
    """A model description or a setting is invalid, or does not suit the data."""


class FitFileError(BayesmortError, ValueError):
    """A saved fit is missing, damaged or foreign."""


class Notice(UserWarning):
    """Something was masked, left out or assumed, and the work went on."""


class IndicatorNotice(Notice):
    """One of the usual indicators is left out for all populations, as their ages cannot give it."""


class ConvergenceWarning(UserWarning):
    """A fit failed its diagnostics."""


def notify(message: str, kind: type[Notice] = Notice) -> str:
    """Warn with a `Notice` of some kind, and return the message for the caller's record."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesmort."):  # point at the user's line
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
    return message


def without_notices() -> "warnings.catch_warnings[None]":
    """A block whose notices are dropped, as they were given already or concern only a side calculation."""
    return warnings.catch_warnings(action="ignore", category=Notice)


def ignore_library_notices() -> None:
    """Hide what libraries announce to their own programmers. Call it inside `warnings.catch_warnings`."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
