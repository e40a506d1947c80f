"""What we know of publishers' layouts: the recipes in publishers/, each found by its signature."""

import re
import tomllib
from collections import defaultdict
from functools import cache
from pathlib import Path, PurePath

from bayesmort.files import Toml
from bayesmort.readers.containers.grid import SPACES, CellGrid
from bayesmort.readers.recipes.recipe import Column, TableRecipe
from bayesmort.readers.recipes.recipe_file import in_full

_SIGNED_ROWS, _SIGNED_LENGTH = 40, 1000


@cache
def publishers() -> list[Toml]:
    """The shipped files."""
    paths = sorted(Path(__file__).with_name("publishers").glob("*.toml"))
    return [tomllib.loads(path.read_text(encoding="utf-8")) for path in paths]


def hints_for(grid: CellGrid) -> TableRecipe:
    """The settings of every shipped table whose signature the grid bears, and those that its format states.

    A signature's patterns are sought in the file's name and first rows, and their named groups are settings.
    """
    rows = [(" " if grid.delimiter == SPACES else ",").join(row) for row in grid.head.values()]
    lines = [PurePath(grid.file).name, *grid.title, *rows[:_SIGNED_ROWS]]
    text = "\n".join(line[:_SIGNED_LENGTH].rstrip(",") for line in lines)
    hints = TableRecipe()
    for table in (table for publisher in publishers() for table in publisher["table"]):
        if not all(re.search(pattern, text, re.MULTILINE) for pattern in table["signature"]):
            continue
        settings = in_full({name: value for name, value in table.items() if name != "signature"})
        settings["columns"] = {name: Column(**own) for name, own in settings.get("columns", {}).items()}
        for match in filter(None, (re.search(pattern, text, re.MULTILINE) for pattern in table["signature"])):
            settings |= {name: value.replace(",", "") for name, value in match.groupdict().items()}
        hints = hints.updated(TableRecipe(**settings))
    return hints.updated(TableRecipe(**grid.facts))  # type: ignore[arg-type]


def best_files(names: list[str]) -> dict[str, str | None]:
    """Of a publisher's whole download, the best files for each region, with that region; else all files."""
    for download in (publisher["download"] for publisher in publishers() if "download" in publisher):
        regions: dict[str, dict[str, re.Match[str]]] = defaultdict(dict)
        for name in names:
            if match := re.fullmatch(download["name"], PurePath(name).name):
                regions[match["region"] or str(PurePath(name).parent)][name] = match
        grids = download["grids"]
        ranked = [{part.format(own) for part in parts} for parts in download["best"] for own in grids]
        chosen: dict[str, str | None] = {}
        for files in regions.values():
            present = {match["part"].lower() for match in files.values()}
            best = next((wanted for wanted in ranked if wanted <= present), present)
            chosen |= {name: own["region"] for name, own in files.items() if own["part"].lower() in best}
        if chosen:
            return dict(sorted(chosen.items()))
    return dict.fromkeys(names)
