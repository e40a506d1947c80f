"""From sources to grids, each with what the user's recipe and its publisher's say of it."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

import pandas as pd

from bayesmort.data.selection import listing, require_present
from bayesmort.errors import DataError
from bayesmort.readers.containers.archives import File, Unpacker
from bayesmort.readers.containers.formats import open_grids
from bayesmort.readers.containers.frames import frame_grid
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.guessing.headers import guess_delimiter
from bayesmort.readers.options import ReadOptions, Request
from bayesmort.readers.questions import NoTableError
from bayesmort.readers.recipes.publishers import best_files, hints_for
from bayesmort.readers.recipes.recipe import TableRecipe
from bayesmort.readers.recipes.recipe_file import Recipe
from bayesmort.readers.recipes.shaping import shaped
from bayesmort.readers.spelling.vocabulary import LIST_ROLES

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class OpenFile(NamedTuple):
    """A file's grids, each with a recipe or with hints for one."""

    grids: list[tuple[CellGrid, TableRecipe]]
    named_by_user: bool


@dataclass
class Opened:
    """The sources as grids, which can be interpreted again with other flags."""

    files: list[OpenFile] = field(default_factory=list)
    other_regions: list[str] = field(default_factory=list)  # of the files that were not even opened
    remarks: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)  # that the user's hints name


def name_of(sources: Sequence[Source]) -> str:
    """What messages call the sources."""
    if not sources or not all(isinstance(item, str | os.PathLike | pd.DataFrame) for item in sources):
        advice = "For arrays, use MortalityData.from_arrays."
        raise DataError(f"Give files, folders, DataFrames or 'sample'. {advice}")
    paths = ["DataFrame" if isinstance(own, pd.DataFrame) else own for own in sources]
    names = [PurePath(path).name or str(path) for path in paths]
    return " + ".join(names if len(names) <= 3 else [*names[:3], "..."])


def open_sources(sources: Sequence[Source], kind: str, options: ReadOptions, recipe: Recipe) -> Opened:
    """Unpack and decode every file."""
    opened = Opened()
    for table in recipe.tables:
        if table.rows is None:
            opened.headings += [*table.columns, *table.where]
    unpacker = Unpacker(partial(_files_to_open, regions=options.selection.regions, opened=opened))
    files: list[File | pd.DataFrame] = []
    for source in sources:
        files.extend([source] if isinstance(source, pd.DataFrame) else unpacker.files(source))
    labels = _labels(files)
    for label, given in zip(labels, _recipes_of(labels, recipe), strict=True):
        file = files.pop(0)  # so that its bytes are freed
        is_named = isinstance(file, pd.DataFrame) or file.named_by_user
        try:
            grids = _grids(file, given[0], kind, Request(label, options, opened.remarks))
        except NoTableError as error:
            if is_named:
                raise
            opened.remarks.append(f"Passed over a file: {error}")
            continue
        tables = [pair for grid in grids for pair in _with_recipes(grid, given, kind)]
        _require_sheets([grid.name for grid, _ in tables], grids, given, options, label)
        opened.files.append(OpenFile([(grid, replace(own, file=label)) for grid, own in tables], is_named))
    return opened


def _files_to_open(folder: str, names: list[str], regions: Sequence[str], opened: Opened) -> list[str]:
    """The best files of a download, for these regions or for all. What is passed over goes to `opened`."""
    best = best_files(names)
    others = [PurePath(name).name for name in names if name not in best]
    if others:
        done = f"read the best files of the download, and passed over {listing(others, 5)}"
        opened.remarks.append(f"{folder}: {done}.")
    wanted, chosen = {region.casefold() for region in regions}, []
    for name, region in best.items():
        if region and wanted and region.casefold() not in wanted:
            opened.other_regions.append(region)
        else:
            chosen.append(name)
    return chosen


def _require_sheets(
    names: list[str], grids: list[CellGrid], given: list[TableRecipe], options: ReadOptions, label: str
) -> None:
    """Refuse a sheet that the file lacks. `names` are those of its tables."""
    if not options.sheets:
        wanted = [*(table.sheet for table in given if table.sheet), *(given[0].sheets or ())]
    elif any(name.isdecimal() for name in names):
        wanted = list(options.sheets)
    else:  # the decoders of workbooks and R files have checked the flag
        wanted = []
    require_present(wanted, list(dict.fromkeys([*names, *(grid.name for grid in grids)])), "sheet", label)


def _labels(files: Sequence[File | pd.DataFrame]) -> list[str]:
    """What a recipe calls each file: its name or, where two have the same, its path or its number."""
    names = ["DataFrame" if isinstance(file, pd.DataFrame) else PurePath(file.name).name for file in files]
    counts = Counter(names)
    for at, file in enumerate(files):
        if counts[names[at]] > 1:
            names[at] = f"DataFrame {at + 1}" if isinstance(file, pd.DataFrame) else file.name
    return names


def _recipes_of(labels: list[str], recipe: Recipe) -> list[list[TableRecipe]]:
    """Each file's tables. A recipe whose files all have other names is taken for these, in order."""
    named = list(dict.fromkeys(table.file for table in recipe.tables if table.file))
    if named and labels and not set(named) & set(labels):
        if len(named) != len(labels):
            cause = f"The recipe is for {listing(named, 4)}, not for {listing(labels, 4)}."
            raise DataError(f"{cause} Correct its file.")
        labels = named
    found = [[own for own in recipe.tables if own.file in (None, label)] for label in labels]
    return [tables or [TableRecipe()] for tables in found]


def _grids(file: File | pd.DataFrame, given: TableRecipe, kind: str, request: Request) -> list[CellGrid]:
    label, options, remarks = request
    if isinstance(file, pd.DataFrame):
        if not file.shape[1]:
            raise NoTableError(f"{label} is empty.")
        return [frame_grid(label, "", file)]
    named = [*given.columns, *options.headings]

    def delimiter_of(text: str) -> str:
        return given.delimiter or guess_delimiter(text, kind, {name.casefold() for name in named})

    return open_grids(file, options.encoding or given.encoding, options.sheets, named, delimiter_of, remarks)


def _with_recipes(grid: CellGrid, given: list[TableRecipe], kind: str) -> list[tuple[CellGrid, TableRecipe]]:
    """The tables of one grid. A publisher's hints count only where the user's recipe is not complete."""
    tables = []
    parts_by_shape = {}  # tables side by side must share one grid, for its cells to be accounted for
    for table in given:
        is_hinted = table.rows is None and kind not in LIST_ROLES
        hints = hints_for(grid) if is_hinted else TableRecipe()
        whole = hints.updated(table)
        shape = (whole.remove, whole.split, whole.transpose, whole.parts)
        if shape not in parts_by_shape:
            parts_by_shape[shape] = shaped(grid, whole)
        for part in parts_by_shape[shape]:
            if table.sheet not in (None, part.name):
                continue
            recipe = whole
            if is_hinted and part is not grid:
                # A signature may show only once the grid is shaped. A numbered part has its own alone.
                own_hints = hints_for(part) if whole.parts else hints.updated(hints_for(part))
                recipe = replace(own_hints.updated(table), parts=whole.parts)
            tables.append((part, replace(recipe, sheet=part.name or None, delimiter=grid.delimiter or None)))
    return tables
