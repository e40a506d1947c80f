"""A report's folder, which holds the files of one run."""

import hashlib
import html
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.errors import BayesmortError, notify
from bayesmort.files import atomic_path
from bayesmort.report.page import Page
from bayesmort.report.tables import write_csv

REPORT = "report.html"
FILE_LIST = re.compile(rb'<meta name="bayesmort-files" content="([^"]*)">')
# A file with one of these names that no report lists may be from a run whose report is gone.
TABLES = (
    "actual_to_expected annuity anova basis_risk checks clusters comparison contrasts differences fits "
    "excess forecast horizons indicators intervals pairs parameters ranks rates ratios scores summary "
    "totals track_record"
)
USUAL_FILES = ("draws.nc", *(f"{name}.csv" for name in TABLES.split()))


def write_folder(
    folder: str | os.PathLike[str],
    page: Page,
    tables: Mapping[str, pd.DataFrame],
    others: Mapping[str, Callable[[Path], object]] | None = None,
) -> None:
    """Write report.html and its files, and remove those that only an earlier report had.

    A report lists its files with their digests, so nothing that a user added or edited is ever removed.

    Parameters
    ----------
    folder : path
        Made if it is missing.
    page : Page
        The report.
    tables : mapping
        The table for each CSV file's name.
    others : mapping, optional
        For each other file's name, a function that writes it to a path.
    """
    folder = Path(folder)
    earlier = _listed(folder)
    for name, write in (others or {}).items():
        write(folder / name)
    for name, table in tables.items():
        write_csv(table, folder / name)
    names = [*tables, *(others or {}), *write_saved(page, folder)]
    written = {name: _digest(folder / name) for name in names}
    page.save(folder / REPORT, written)

    left = [name for name in {*earlier, *USUAL_FILES} - set(written) if (folder / name).is_file()]
    stale = sorted(name for name in left if name in earlier and _digest(folder / name) == earlier[name])
    for name in stale:
        _remove(folder, name)
    if stale:
        notify(f"Removed an earlier run's {listing(stale, 8)} from {folder}.")
    if kept := sorted(set(left) - set(stale)):
        notify(f"Not from this run, and left in {folder} as possibly yours: {listing(kept, 8)}.")


def write_saved(page: Page, folder: Path) -> list[str]:
    """Write the figures and tables that the page has kept, and return their names in the folder."""
    figures = {f"figures/{name}": content for name, content in page.saved_figures.items()}
    tables = {f"tables/{name}": table for name, table in page.saved_tables.items()}
    for name, content in figures.items():
        with atomic_path(folder / name) as scratch:
            scratch.write_bytes(content)
    for name, table in tables.items():
        write_csv(table, folder / name)
    return [*figures, *tables]


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return None


def _listed(folder: Path) -> dict[str, str]:
    """The files of the report that is in the folder now."""
    try:
        found = FILE_LIST.search((folder / REPORT).read_bytes())
        listed = dict(json.loads(html.unescape(found[1].decode()))) if found else {}
        inside = folder.resolve()
        return {name: listed[name] for name in listed if inside in (folder / name).resolve().parents}
    except (OSError, ValueError, TypeError):
        return {}


def _remove(folder: Path, name: str) -> None:
    path = folder / name
    try:
        path.unlink()
        if path.parent != folder and not any(path.parent.iterdir()):
            path.parent.rmdir()
    except OSError as error:
        raise BayesmortError(f"Cannot remove {path}, of an earlier run: {error.strerror}.") from error
