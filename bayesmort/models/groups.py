"""The groups of populations that share an index or an age profile."""

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.errors import ModelError


def assign_groups(
    groups: int | dict[str, str | int] | None, data: MortalityData
) -> tuple[np.ndarray, list[str]]:
    """Each population's group, and the groups' labels."""
    if isinstance(groups, dict):
        return _given(groups, data)
    size = len(data.populations)
    count = min(5, max(2, size // 3), size) if groups is None else groups
    if not 1 <= count <= size:
        raise ModelError(f"The number of groups must be from 1 to the {size} populations, not {count}.")
    return _clustered(_life_expectancy(data), count), [str(number + 1) for number in range(count)]


def _given(groups: dict[str, str | int], data: MortalityData) -> tuple[np.ndarray, list[str]]:
    regions = dict(zip(data.populations, data.observed["region"].values, strict=True))
    if unknown := [key for key in groups if key not in {*regions, *regions.values()}]:
        raise ModelError(
            f"The groups name {', '.join(unknown)}, which the data do not hold: "
            f"use regions or the labels {', '.join(regions)}."
        )
    chosen = {label: groups.get(label, groups.get(region)) for label, region in regions.items()}
    if missing := [label for label, group in chosen.items() if group is None]:
        raise ModelError(f"No group is given for {', '.join(missing)}: give every population one.")
    labels = list(dict.fromkeys(map(str, chosen.values())))
    return np.array([labels.index(str(group)) for group in chosen.values()]), labels


def _life_expectancy(data: MortalityData) -> np.ndarray:
    """Years lived within the data's ages, at each population's rates averaged over the years."""
    rates = data.central_rates().mean("year").values
    known = np.isfinite(rates)
    rates = np.array([np.interp(data.ages, data.ages[k], m[k]) for m, k in zip(rates, known, strict=True)])
    widths = np.where(np.isfinite(data.age_widths), data.age_widths, 1.0)
    hazard = rates * widths
    return (np.exp(hazard / 2 - hazard.cumsum(axis=1)) * widths).sum(axis=1)


def _clustered(values: np.ndarray, count: int) -> np.ndarray:
    """Ward's clusters, numbered from the highest values down."""
    from scipy.cluster.hierarchy import cut_tree, ward

    if count == 1:
        return np.zeros(len(values), int)
    if count == len(values):
        clusters = np.arange(count)
    else:
        clusters = cut_tree(ward(values[:, None]), n_clusters=count)[:, 0]
    means = np.bincount(clusters, values) / np.bincount(clusters)
    return np.argsort(np.argsort(-means))[clusters]
