"""Groups of populations, given by the user or found by clustering on life expectancy."""

import os
from typing import cast

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError
from bayesmort.readers import read_table
from bayesmort.readers.recipes.recipe_file import RecipeSource

Groups = int | dict[str, str | int] | None


def read_groups(
    path: str | os.PathLike[str], column: str | None = None, recipe: RecipeSource | None = None
) -> dict[str, str]:
    """Each region's group, from a table of regions.

    The groups are in `column`, which a file of two columns need not name.
    """
    try:
        reading = read_table(path, "groups", columns={"group": column} if column else None, recipe=recipe)
    except DataError as cause:
        choice = f"{path}:COLUMN" if cause.on_command_line else "`column=`"
        error = ModelError(cause.with_flags.replace("--column group=HEADING", choice))
        error.recipe, error.recipe_command = cause.recipe, cause.recipe_command
        raise error from cause
    return dict(cast(pd.DataFrame, reading.rows).itertuples(index=False))


def group_labels(groups: Groups, data: MortalityData) -> list[str]:
    """The group of each population. Clusters are numbered from the lowest life expectancy up."""
    count = len(data.populations)
    if isinstance(groups, dict):
        regions = [str(region) for region in data.observed.region.values]
        found = {
            label: groups.get(label, groups.get(r))
            for label, r in zip(data.populations, regions, strict=True)
        }
        if missing := [label for label, group in found.items() if group is None]:
            unknown = sorted(set(groups) - {*data.populations, *regions})
            hint = f" It names {listing(unknown, 8)}, which the data do not hold." if unknown else ""
            raise ModelError(f"groups gives no group for {listing(missing, 8)}.{hint}")
        return [str(group) for group in found.values()]
    groups = min(5, max(2, count // 3)) if groups is None else groups
    if not 1 <= groups <= count:
        raise ModelError(f"{count} populations make 1 to {count} groups, not {groups}.")
    from scipy.cluster.hierarchy import cut_tree, linkage

    widths = np.where(np.isfinite(data.age_widths), data.age_widths, 1)
    hazard = data.central_rates().mean("year").fillna(0).values * widths
    expectancy = (np.exp(hazard / 2 - hazard.cumsum(axis=1)) * widths).sum(axis=1)
    cluster = cut_tree(linkage(expectancy[:, None], "ward"), groups).ravel()
    rank = np.argsort(np.argsort([expectancy[cluster == c].mean() for c in range(groups)]))
    return [str(number + 1) for number in rank[cluster]]
