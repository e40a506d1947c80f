"""The package's errors and warnings. The command line turns every error into exit status 2."""

import inspect
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class BayesmortError(Exception):
    """Bad input, with its cause and its cure in the message.

    Attributes
    ----------
    recipe : str or None
        For a table that was refused, the best guess at its recipe as TOML, with the open questions.
    """

    recipe: str | None = None
    recipe_command: str | None = None  # that reads the same files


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


class ConvergenceWarning(UserWarning):
    """A fit failed its diagnostics."""


def notify(message: str) -> str:
    """Warn with a `Notice`, and return the message for the caller's record."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesmort."):  # point at the user's line
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)
    return message


def ignore_library_notices() -> None:
    """Hide what libraries announce to their own programmers. Call it inside `warnings.catch_warnings`."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
