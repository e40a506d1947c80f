"""Groups of populations, given by the user or found by clustering on life expectancy."""

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.errors import ModelError

Groups = int | dict[str, str | int] | None


def group_labels(groups: Groups, data: MortalityData) -> list[str]:
    """The group of each population. Clusters are numbered from the lowest life expectancy up."""
    count = len(data.populations)
    if isinstance(groups, dict):
        regions = [str(region) for region in data.observed.region.values]
        if unknown := sorted(set(groups) - {*data.populations, *regions}):
            raise ModelError(f"groups names {', '.join(unknown)}: choose from {', '.join(data.populations)}.")
        found = {
            label: groups.get(label, groups.get(r))
            for label, r in zip(data.populations, regions, strict=True)
        }
        if missing := [label for label, group in found.items() if group is None]:
            raise ModelError(f"groups gives no group for {', '.join(missing)}.")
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
