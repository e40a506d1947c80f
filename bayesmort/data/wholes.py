"""Regions that are the sum of the others, whatever they are called."""

import numpy as np

from bayesmort.data.mortality import MortalityData

# The largest gap, summed over the cells, as a share of the whole. Some deaths have no known residence.
EXPOSURE_GAP, DEATHS_GAP = 0.01, 0.03
FEWEST_PARTS = 2


def summed_populations(data: MortalityData) -> list[str]:
    """The populations whose deaths and exposures are those of the other regions of their sex together."""
    if not data.has_counts:
        return []
    sexes, observed, found = data.observed.sex.values, data.observed.values, []
    for sex in dict.fromkeys(sexes):
        rows = np.flatnonzero(sexes == sex)
        if len(rows) <= FEWEST_PARTS:
            continue
        exposure, deaths = (np.nan_to_num(counts.values[rows]) for counts in (data.exposure, data.deaths))
        largest = int(exposure.sum(axis=(1, 2)).argmax())
        # A part's cell that is empty, and not missing, adds nothing.
        given = np.isfinite(data.exposure.values[rows] + data.deaths.values[rows]).all(axis=0)
        cells = given & observed[rows[largest]]
        gaps = [np.abs(2 * own[largest] - own.sum(axis=0))[cells].sum() for own in (exposure, deaths)]
        limits = EXPOSURE_GAP * exposure[largest][cells].sum(), DEATHS_GAP * deaths[largest][cells].sum()
        if gaps[0] < limits[0] and gaps[1] < limits[1]:
            found.append(data.populations[rows[largest]])
    return found


def parts_alone(data: MortalityData) -> MortalityData:
    """The data less its summed regions, and less both sexes together where each is there too."""
    places = list(zip(data.observed.region.values, data.observed.sex.values, strict=True))
    sums = set(summed_populations(data)) | {
        label
        for label, (region, sex) in zip(data.populations, places, strict=True)
        if sex == "total" and (region, "female") in places and (region, "male") in places
    }
    return (
        data.select(population=[label for label in data.populations if label not in sums]) if sums else data
    )
