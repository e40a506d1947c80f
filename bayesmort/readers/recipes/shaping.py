"""The settings of a recipe that change the grid itself: parts, split, remove and transpose."""

import re
from dataclasses import replace

import pandas as pd

from bayesmort.data import limits
from bayesmort.errors import DataError
from bayesmort.readers.containers.grid import HEAD_ROWS, TEXT, CellGrid
from bayesmort.readers.recipes.recipe import TableRecipe


def shaped(grid: CellGrid, recipe: TableRecipe) -> list[CellGrid]:
    """The grids that the recipe's rows and columns refer to."""
    for pattern in recipe.remove or ():
        grid = replace(grid, cells=_without(grid.cells, pattern))
    if recipe.split:
        grid = replace(grid, cells=_split(grid.cells, recipe.split), lengths=None)
    if recipe.transpose:
        limits.check_table(grid.cells.shape[1], len(grid.cells), grid.file)
        cells = pd.DataFrame(grid.cells.to_numpy(object).T, range(1, grid.cells.shape[1] + 1), dtype=TEXT)
        grid = replace(grid, cells=cells, lengths=None, unclosed=())
    starts = grid.cells.index[grid.cells[0].str.startswith(recipe.parts)].tolist() if recipe.parts else []
    if not starts:
        return [grid]
    ends = [*starts[1:], grid.cells.index[-1] + 1]
    return [_part(grid, at + 1, start, ends[at], starts[0]) for at, start in enumerate(starts)]


def _part(grid: CellGrid, number: int, start: int, end: int, first: int) -> CellGrid:
    """One of the tables of a file. The file's opening lines, and its own "key:" lines, are its title."""
    cells = grid.cells.loc[start + 1 : end - 1]
    keyed = cells.index[cells[0].str.endswith(":")][:HEAD_ROWS]
    lines = grid.rows([*(row for row in grid.head if row < first), *keyed]).values()
    title = [*grid.title, *(" ".join(filter(None, line)) for line in lines)]
    cells = cells.drop(keyed) if len(keyed) < len(cells) else grid.cells.loc[[start]]
    return replace(grid, name=str(number), cells=cells, title=title)


def _without(cells: pd.DataFrame, pattern: str) -> pd.DataFrame:
    try:
        unwanted = re.compile(pattern)
    except re.error as error:
        raise DataError(f"The recipe's remove = {pattern!r} is no regular expression: {error}.") from error
    cleaned = {}
    for at, column in cells.items():
        codes, texts = pd.factorize(column)
        cleaned[at] = pd.array([unwanted.sub("", text).strip() for text in texts], TEXT).take(codes)
    return pd.DataFrame(cleaned, cells.index)


def _split(cells: pd.DataFrame, mark: str) -> pd.DataFrame:
    """Make several columns of the one in which the mark is most common."""
    at = max(cells, key=lambda at: cells[at].iloc[:HEAD_ROWS].str.count(re.escape(mark)).sum())
    codes, texts = pd.factorize(cells[at])
    parts = pd.Series(texts).str.split(mark, n=20, expand=True, regex=False).fillna("").iloc[codes]
    pieces = [cells.iloc[:, :at], parts.set_axis(cells.index), cells.iloc[:, at + 1 :]]
    return pd.concat(pieces, axis=1, ignore_index=True)
