"""The package's errors and warnings. The command line turns every error into exit status 2."""

import inspect
import re
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# The flags whose arguments in Python have other names.
_ARGUMENTS = {
    "column": "columns=",
    "label": "labels=",
    "factor": "factors=",
    "covariate": "covariates=",
    "prior": "priors=",
    "model": "the model",
    "base-table": "base=",
    "base-year": "year=",
    "from": "first=",
    "to": "last= or to=",
    "no-open-age": "open_age=False",
}


class BayesmortError(Exception):
    """Bad input, with its cause and its cure in the message.

    Attributes
    ----------
    recipe : str or None
        For a table that was refused, the best guess at its recipe as TOML, with the open questions.
    """

    recipe: str | None = None
    recipe_command: str | None = None  # that reads the same files

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        # A traceback shows the note, and the command line only the message.
        flags = dict.fromkeys(
            re.findall(r"(?<![\w-])--([a-z][a-z-]+)", str(arguments[0]) if arguments else "")
        )
        pairs = [f"--{flag} is {_ARGUMENTS.get(flag, flag.replace('-', '_') + '=')}" for flag in flags]
        if pairs:
            self.add_note(f"In Python, {'; '.join(pairs)}")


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


def ignore_library_notices() -> None:
    """Hide what libraries announce to their own programmers. Call it inside `warnings.catch_warnings`."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
