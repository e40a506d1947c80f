"""Join blocks into MortalityData: choose the populations and quantities, and lay them on one grid."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.grid import make_grid
from bayesmort.data.open_group import open_age_remarks
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.cells import Cells, Group, age_groups, name_group
from bayesmort.data.readers.context import DESCRIPTIONS
from bayesmort.data.readers.derivation import RECIPES, check_scale, derive
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.selection import Selection, listing, require_present, within
from bayesmort.errors import DataError

Population = tuple[str, str]
Holdings = dict[Population, dict[str, list[Block]]]


def assemble(
    blocks: Sequence[Block],
    other_regions: Sequence[str],
    source: str,
    options: ReadOptions,
    remarks: list[str],
) -> tuple[xr.Dataset, str]:
    asked = options.selection
    holdings = _choose_populations(blocks, other_regions, asked, source, remarks)
    recipe, holdings = _choose_recipe(holdings, asked, source, remarks)
    labels = [" ".join(population) for population in holdings]
    quantities = []
    for quantity in recipe:
        owned = [(block, row) for row, held in enumerate(holdings.values()) for block in held[quantity]]
        cells = Cells([block for block, _ in owned], [row for _, row in owned], options, remarks)
        last_age = cells.frame["age"].max()
        _cut(cells, asked, source)
        cells.check(labels)
        quantities.append(cells)
    groups = _common_ages(quantities)
    step = quantities[0].step
    if any(cells.step != step or (step > 1 and cells.quantity == "january") for cells in quantities):
        raise DataError(f"The files of {source} have periods of different lengths. Use matching files.")
    years = _common_years(quantities, labels)[::step]
    limits.check_grid((len(labels), len(groups), len(years)), source)

    ages = np.array([lower for lower, _ in groups])
    arrays = {cells.quantity: _lay_out(cells, len(labels), ages, years) for cells in quantities}
    widths = np.array([width for _, width in groups], float)
    exposure_type = options.exposure_type or ("initial" if "initial" in recipe else "central")
    check_scale(arrays, ages, source, options, remarks)
    values = derive(arrays, ages, widths, [sex for _, sex in holdings], exposure_type == "initial", remarks)
    filled = np.flatnonzero(
        np.logical_and.reduce([~np.isnan(array) for array in values.values()]).any(axis=(0, 1))
    )
    span = slice(filled[0], filled[-1] + 1) if filled.size else slice(None)
    if len(years[span]) < len(years):
        remarks.append(
            f"Left out the years outside {years[span][0]}-{years[span][-1]}, which have no values."
        )
    years = years[span]
    for what, wanted, (low, high) in (
        ("ages", asked.ages, (ages[0], sum(groups[-1]) - 1)),
        ("years", asked.years, (years[0], years[-1] + step - 1)),
    ):
        if wanted and (wanted[0] < low or wanted[1] > high):
            last = name_group(groups[-1]) if what == "ages" else high
            remarks.append(f"Asked for {what} {wanted[0]}-{wanted[1]}; the data runs from {low} to {last}.")
    grid = make_grid(
        {name: array[..., span] for name, array in values.items()},
        ages=ages, years=years, age_widths=widths, open_age=False, year_step=step,
        region=[region for region, _ in holdings], sex=[sex for _, sex in holdings], source=source,
    )  # fmt: skip
    if options.open_age is None and ages[-1] == last_age and np.isfinite(widths[-1]):
        remarks += open_age_remarks(grid, exposure_type)
    return grid, exposure_type


def _choose_populations(
    blocks: Sequence[Block], other_regions: Sequence[str], asked: Selection, source: str, remarks: list[str]
) -> Holdings:
    """Data that names no region or sex takes the one that its companions have, or the one asked for."""
    fallback = {}
    for part, wanted, default in (("region", asked.regions, "all"), ("sex", asked.sexes, "total")):
        stated = {getattr(block, part) for block in blocks} - {None}
        unstated = {block.quantity for block in blocks if getattr(block, part) is None}
        companions = not unstated & {block.quantity for block in blocks if getattr(block, part)}
        if unstated and len(stated) == 1 and companions:
            fallback[part] = stated.pop()
            remarks.append(f"{source}: the values that name no {part} were taken to be for {fallback[part]}.")
        elif len(wanted) == 1 and not stated and not (part == "region" and other_regions):
            fallback[part] = wanted[0]
        else:
            fallback[part] = default
    holdings: Holdings = defaultdict(lambda: defaultdict(list))
    spellings: dict[str, str] = {}
    for block in blocks:
        region = block.region or fallback["region"]
        spelled = spellings.setdefault(region.casefold(), region)
        if spelled != region:
            remarks.append(f"{source}: {region} and {spelled} were taken to be one region.")
        holdings[spelled, block.sex or fallback["sex"]][block.quantity].append(block)

    present = sorted({region for region, _ in holdings} | set(other_regions))
    chosen = []
    for region in asked.chosen_regions(present, source):
        sexes = [sex for sex in ("female", "male", "total") if (region, sex) in holdings]
        if asked.regions:
            require_present(asked.sexes, sexes, "sex", f"{region} in {source}")
        # The total would count everyone twice.
        wanted = asked.sexes or (("female", "male") if len(sexes) == 3 else tuple(sexes))
        chosen += [(region, sex) for sex in sexes if sex in wanted]
    require_present(asked.sexes, sorted({sex for _, sex in holdings}), "sex", source)
    return {population: holdings[population] for population in chosen}


def _choose_recipe(
    holdings: Holdings, asked: Selection, source: str, remarks: list[str]
) -> tuple[tuple[str, ...], Holdings]:
    def describe(populations: list[Population]) -> str:
        kinds = defaultdict(list)
        for population in populations:
            kinds[" and ".join(DESCRIPTIONS[q] for q in holdings[population])].append(" ".join(population))
        return "; ".join(f"only {kind} for {listing(names, 4)}" for kind, names in kinds.items())

    for recipe in RECIPES:
        complete = {population: held for population, held in holdings.items() if set(recipe) <= set(held)}
        if not complete:
            continue
        if lacking := [population for population in holdings if population not in complete]:
            needed = " and ".join(DESCRIPTIONS[quantity] for quantity in recipe)
            if asked.regions or {region for region, _ in lacking} & {region for region, _ in complete}:
                raise DataError(
                    f"{source} holds {describe(lacking)}, where the others have {needed}. Add what is "
                    "missing, or select with --region and --sex."
                )
            remarks.append(f"Left out populations without {needed}: there are {describe(lacking)}.")
        return recipe, complete
    held = {quantity for quantities in holdings.values() for quantity in quantities}
    exposed = held & {"exposure", "initial", "population", "january"}
    if "deaths" in held and exposed:
        cure = "Give deaths and exposures for the same regions and sexes."
    elif "deaths" in held:
        cure = "Exposures are missing: add a file of exposures or populations, or --column exposure=HEADER."
    elif exposed:
        cure = "Deaths are missing: add a file of deaths or death rates, or --column deaths=HEADER."
    else:
        cure = "Models need deaths and exposures, death rates or death probabilities."
    raise DataError(f"{source} holds {describe(list(holdings))}. {cure}")


def _cut(cells: Cells, asked: Selection, source: str) -> None:
    years, frame = asked.years, cells.frame
    if years and cells.quantity == "january":
        years = (years[0], years[1] + 1)
    cells.frame = frame[
        within(frame["age"].to_numpy(), asked.ages, "ages", source)
        & within(frame["year"].to_numpy(), years, "years", source, cells.step)
    ]
    if cells.frame.empty:
        raise DataError(f"{source} has no cell at these ages in these years. Widen --ages or --years.")


def _common_ages(quantities: Sequence[Cells]) -> list[Group]:
    first, groups = quantities[0], age_groups(quantities[0].frame)
    for cells in quantities[1:]:
        if odd := sorted(set(groups) ^ set(age_groups(cells.frame))):
            sides = [
                f"only the {side.description} have {listing(map(name_group, own), 4)}"
                for side, own in (
                    (first, [g for g in odd if g in groups]),
                    (cells, [g for g in odd if g not in groups]),
                )
                if own
            ]
            raise DataError(
                f"The ages differ: {'; '.join(sides)}. Use matching files, or select with --ages."
            )
    gaps: list[Group] = []
    for below, above in pairwise(groups):
        end = sum(below)
        if end > above[0]:
            raise DataError(
                f"The ages {name_group(below)} and {name_group(above)} overlap in the {first.description}. "
                "Select populations with the same age groups, or lower ages with --ages."
            )
        if end < above[0]:
            step = 1 if below[1] == 1 and above[1] in (1, np.inf) else above[0] - int(end)
            gaps += [(lower, step) for lower in range(int(end), above[0], step)]
    return sorted(groups + gaps)


def _common_years(quantities: Sequence[Cells], labels: Sequence[str]) -> np.ndarray:
    first = quantities[0]
    spans = [cells.frame.groupby("population")["year"].agg(["min", "max"]) for cells in quantities]
    for cells, span in zip(quantities, spans, strict=True):
        if absent := [label for row, label in enumerate(labels) if row not in span.index]:
            raise DataError(
                f"The {cells.description} have no cell for {listing(absent, 6)} at these ages and years. "
                "Widen the selection, or leave them out with --region."
            )
        # Counts on 1 January need not end with the deaths; the years that they do not reach are masked.
        if cells.quantity != "january" and (differs := (span != spans[0]).any(axis=1)).any():
            row = differs.idxmax()
            (a, b), (c, d) = spans[0].loc[row], span.loc[row]
            cure = (
                f"select --years {max(a, c)}-{min(b, d)}"
                if max(a, c) <= min(b, d)
                else "add the missing years"
            )
            raise DataError(
                f"The years differ for {labels[row]}: the {first.description} cover {a}-{b}, and the "
                f"{cells.description} {c}-{d}. Use matching files, or {cure}."
            )
    return np.arange(spans[0]["min"].min(), spans[0]["max"].max() + 1)


def _lay_out(cells: Cells, populations: int, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The cells as an array. Counts on 1 January become the mean of each year's start and end."""

    def array(rows: np.ndarray | slice = slice(None), shift: int = 0) -> np.ndarray:
        part = cells.frame.loc[rows]
        part = part[part["year"].between(years[0] + shift, years[-1] + shift)]
        laid = np.full((populations, len(ages), len(years)), np.nan)
        laid[
            part["population"],
            np.searchsorted(ages, part["age"]),
            (part["year"] - years[0] - shift) // cells.step,
        ] = part["value"]
        return laid

    if cells.quantity != "january":
        return array()
    before = cells.frame["before"].to_numpy()
    end_before_change = array(before, shift=1)
    end = np.where(np.isnan(end_before_change), array(~before, shift=1), end_before_change)
    return (array(~before) + end) / 2
