"""Options that several commands share.

A command takes a whole group by annotating one parameter with its dataclass.
"""

import os
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from bayesmort.errors import BayesmortError


def _check_folder(folder: Path, out: Path) -> None:
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
    except OSError as error:
        raise BayesmortError(f"--out {out}: {error.strerror}. Choose another place.") from error
    if not existing.is_dir():
        raise BayesmortError(f"--out {out}: {existing} is a file, not a folder. Choose another place.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise BayesmortError(f"--out {out}: cannot write in {existing}. Choose another place.")


def writable_folder(out: Path) -> Path:
    """Refuse a bad --out while parsing, before any long work."""
    _check_folder(out.absolute(), out)
    return out


def writable_file(out: Path | None) -> Path | None:
    """As `writable_folder`, for a file."""
    if out is not None:
        _check_folder(out.absolute().parent, out)
        if os.path.isdir(out):
            raise BayesmortError(f"--out {out} is a folder: give a file name.")
    return out


def _check_level(level: float) -> float:
    if not 1 <= level < 100:
        raise BayesmortError(f"--level {level:g}: give a percentage of at least 1 and below 100, such as 90.")
    return level


OutFolder = Annotated[Path, Option("--out", metavar="DIR", callback=writable_folder, help="Folder to write.")]
OutFile = Annotated[
    Path | None, Option("--out", metavar="FILE", callback=writable_file, help="File to write.")
]
RecipeFile = Annotated[
    Path | None, Option(metavar="R.toml", help="How to read the table: see `data --write-recipe`.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, Option(help="Of dates such as 03/04/1960. [default: detected]")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
Level = Annotated[float, Option(metavar="PERCENT", callback=_check_level, help="Width of the intervals.")]
To = Annotated[int, Option(metavar="YEAR", help="Last year to forecast.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The same seed gives the same result.")]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="Processes to use. [default: all cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Figures = Annotated[
    Literal["svg", "pdf", "png"] | None,
    Option(help="Also save the report's figures in this format, and its tables as CSV."),
]
StandardName = Annotated[
    str, Option(metavar="NAME|FILE", help="Of the age-standardised rate: european, who, or ages and sizes.")
]
INTEREST_HELP = "A fraction, spot rates by maturity, or the file of a yield curve."
