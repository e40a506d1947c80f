"""Join blocks into one checked grid."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.grid import Integers, make_grid, with_covariate, year_step
from bayesmort.data.open_group import open_age_remarks
from bayesmort.data.regrouping import regroup
from bayesmort.data.selection import Span, listing
from bayesmort.errors import DataError, IncompleteDataError
from bayesmort.readers.checks import mortality as checks
from bayesmort.readers.derivation import Arrays, Axes, derive, probabilities_from_deaths
from bayesmort.readers.kinds.mortality import alignment
from bayesmort.readers.kinds.mortality.cells import Group, ReadCells, age_groups, name_group
from bayesmort.readers.kinds.mortality.holdings import (
    Holdings,
    choose_combination,
    choose_populations,
    describe,
)
from bayesmort.readers.kinds.mortality.unrecorded import without_unrecorded_years
from bayesmort.readers.kinds.scenarios import covariates_in, lay_out
from bayesmort.readers.options import ReadOptions, Request
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.blocks import ValueBlock
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import ROLE_NAMES, TableRecipe
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS, EXPOSURES

_WITNESSES = ("m", "q", "lx", "ex")


def mortality_grid(
    tables: Sequence[KeyedRows], blocks: Sequence[ValueBlock], other_regions: Sequence[str], request: Request
) -> tuple[xr.Dataset, str, list[ValueBlock]]:
    """As `assemble`, regrouped and with its covariates."""
    source, options, remarks = request
    grid, exposure_type, used = assemble(blocks, other_regions, request)
    for name, rows in covariates_in(tables).items():
        values = lay_out(rows, grid, grid["year"].values, year_step(grid), f"{name} in {source}")
        grid = with_covariate(grid, name, values, source)
    grid = without_unrecorded_years(grid, remarks)
    if (options.age_groups, options.open_at, options.year_groups) != (None, None, None):
        grid, more = regroup(
            grid, exposure_type, source,
            age_groups=options.age_groups, open_at=options.open_at, year_groups=options.year_groups,
        )  # fmt: skip
        exposure_type = "central"
        remarks += more
    return grid, exposure_type, used


def assemble(
    blocks: Sequence[ValueBlock], other_regions: Sequence[str], request: Request
) -> tuple[xr.Dataset, str, list[ValueBlock]]:
    """The grid, its type of exposure, and the blocks that went into it."""
    source, options, remarks = request
    asked, whole = options.selection, TableRecipe()
    for table in dict.fromkeys(block.table for block in blocks):
        whole = whole.updated(table.recipe)
    # These hold for the data as a whole, whichever table's recipe gives them.
    options = replace(
        options, open_age=whole.open_age, exposure_type=whole.exposure_type, rate_scale=whole.rate_scale
    )
    request = request._replace(options=options)
    holdings = choose_populations(blocks, other_regions, request)
    combination, holdings = choose_combination(holdings, request)
    if not combination:
        raise _incomplete(holdings, request)
    labels = [" ".join(population) for population in holdings]
    quantities = [_gather(holdings, quantity, request) for quantity in combination]
    if combination == ("dx",):  # this needs every age, so it comes before the selection
        cells = quantities[0]
        alignment.cut(cells, None, asked.years, source)
        cells.settle(labels)
        q = probabilities_from_deaths(cells.frame, ["population", "year"], source)
        cells.frame, cells.quantity = cells.frame.assign(value=q), "q"
    along_cohorts = _match_kinds_of_age(quantities, labels, request)
    for cells in quantities:
        alignment.cut(cells, None, asked.years, source)
        if cells.tables[0].recipe.merged_ages:
            alignment.merge_empty_ages(cells, labels, remarks)
    alignment.pool_to_common_ages(quantities, labels, _ages_needed(options), remarks)
    for cells in quantities:
        alignment.cut(cells, _ages_needed(options), None, source)
        cells.settle(labels)
    groups = alignment.common_ages(quantities, asked)
    years, step = alignment.common_years(quantities, labels, asked)
    limits.check_grid((len(labels), len(groups), len(years) * step), source)

    lowers, widths = np.array(groups, float).T
    axes = Axes([sex for _, sex in holdings], lowers.astype(int), widths.copy())
    arrays = {
        cells.quantity: alignment.lay_out(cells, len(labels), axes.ages, years, step, along_cohorts)
        for cells in quantities
    }
    if step > 1 and "population" in arrays and quantities[-1].step == step:
        _count_every_year(arrays, axes, step, remarks)
    elif combination == ("deaths", "population"):
        _doubt_pooled_years(*quantities)
    end_is_unsaid = options.open_age is None and axes.ages[-1] == quantities[0].last_age
    if end_is_unsaid and np.isfinite(axes.widths[-1]) and _closes_with_certainty(arrays):
        axes.widths[-1] = np.inf
        remarks.append(f"Everyone dies in the last age group, so it was taken as {axes.ages[-1]}+.")
    checks.check_level(arrays, axes, request)
    checks.check_shape(arrays, axes, max(cells.last_age for cells in quantities), source)
    _check_columns(holdings, arrays, axes, years, step, request)
    exposure_type = options.exposure_type or ("initial" if "initial" in combination else "central")
    if "population" in arrays and whole.counted_in != "middle":
        remarks.append(
            "The population was taken as a mid-year count, and so as the exposure. If it is counted on "
            "1 January, give --quantity january-population or --column january-population=HEADER; on "
            "31 December, december-population."
        )
    values = derive(arrays, axes, exposure_type == "initial", remarks)
    if not set(combination) & {"deaths", "m", "q", "p"}:
        checks.check_level(values, axes, request)
    span = _filled_years(values, years, step, remarks)
    _remark_on_selection(groups, years[span], step, request)
    grid = make_grid(
        {name: array[..., span] for name, array in values.items()},
        ages=axes.ages, age_widths=axes.widths, open_age=False, years=years[span], year_step=step,
        region=[region for region, _ in holdings], sex=axes.sexes, source=source,
    )  # fmt: skip
    checks.check_patterns(grid, exposure_type, any(cells.by_birth_year for cells in quantities), remarks)
    if end_is_unsaid and np.isfinite(axes.widths[-1]):
        remarks += open_age_remarks(grid, exposure_type)
    return grid, exposure_type, [block for cells in quantities for block in cells.blocks]


def _gather(holdings: Holdings, quantity: str, request: Request) -> ReadCells:
    blocks = [held.get(quantity, []) for held in holdings.values()]
    rows = [row for row, own in enumerate(blocks) for _ in own]
    return ReadCells(list(chain(*blocks)), rows, request.options.open_age, request.remarks)


def _ages_needed(options: ReadOptions) -> Span:
    """An open group needs all older ages, even those beyond the selection."""
    ages = options.selection.ages
    if ages and isinstance(options.open_at, int) and options.open_at <= ages[1]:
        return ages[0], limits.MAX_AGE
    return ages


def _match_kinds_of_age(quantities: Sequence[ReadCells], labels: Sequence[str], request: Request) -> bool:
    """Give the exposures the deaths' kind of age. True if populations must be followed along cohorts."""
    events, exposure, remarks = quantities[0], quantities[-1], request.remarks
    if not (events.by_birth_year or exposure.by_birth_year):
        return False
    single = all(width in (1, np.inf) for _, width in age_groups(exposure.frame))
    on_a_day = exposure.quantity in ("january", "december")
    if events.by_birth_year:
        remark = f"{events.files}: ages are those reached in the year, half a year above the true age, "
        remark += "so life expectancies come out up to half a year too high."
        if exposure.quantity in EXPOSURES and not exposure.by_birth_year and not (on_a_day and single):
            remark += " The exposures are by completed age, which biases the rates further."
        remarks.append(remark)
        return on_a_day and single
    if exposure.by_birth_year and not on_a_day:
        if not single or len(age_groups(exposure.frame)) < 3:
            cause = f"The {exposure.description} go by year of birth, and the deaths by age."
            raise DataError(f"{cause} Use matching files.")
        alignment.cut(exposure, None, request.options.selection.years, request.source)
        exposure.settle(labels)
        alignment.to_completed_ages(exposure)
        done = f"{exposure.files} goes by year of birth, and was converted to age last birthday"
        remarks.append(f"{done} to match the deaths: each age takes half of each of its two cohorts.")
    return False


def _count_every_year(arrays: Arrays, axes: Axes, step: int, remarks: list[str]) -> None:
    """A period's population may be its mean or its person-years. Only the rates at old ages can tell."""
    old = (axes.ages >= 75) & (axes.ages < 90)
    people = np.nansum(arrays["population"][:, old])
    taken = "summed over each period's years"
    if "deaths" not in arrays or np.nansum(arrays["deaths"][:, old]) > 0.27 * people:
        arrays["population"] = arrays["population"] * step
        taken = f"the mean of each period, and multiplied by {step}"
    remarks.append(f"The population was taken as {taken}. If it is in person-years, name it the exposure.")


def _doubt_pooled_years(deaths: ReadCells, people: ReadCells) -> None:
    """Deaths of several years that are dated at their middle one need the person-years of all."""
    span = max(own.last - own.first + 1 for table in deaths.tables for own in table.periods)
    if deaths.step == 1 and span > 2:
        cause = f"The {deaths.description} are for {span} years, and the population may be one year's."
        advice = f"In a recipe, give it the role exposure, with scale = {span} if it is one year's."
        table = people.tables[0]
        settings = table.recipe.lines_of("population") or [("quantity",)]
        raise Question(cause, advice, settings, place=table.grid.place)


def _closes_with_certainty(arrays: Arrays) -> bool:
    last = arrays["q"][:, -1] if "q" in arrays and arrays["q"].shape[1] > 1 else np.array([])
    return bool((last == 1).any() and ((last == 1) | np.isnan(last)).all())


def _check_columns(
    holdings: Holdings, arrays: Arrays, axes: Axes, years: Integers, step: int, request: Request
) -> None:
    """Compare the first and the last population's values with the columns that the data does not need."""
    populations = list(holdings)
    for row in sorted({0, len(populations) - 1}):
        held = holdings[populations[row]]
        others = {}
        for quantity in set(_WITNESSES) & set(held) - set(arrays):
            # These columns may hold anything, and then prove nothing.
            with suppress(DataError):
                few = _few(held[quantity], years)
                cells = ReadCells(few, [0] * len(few), request.options.open_age, [])
                cells.settle([""])
                if cells.step == step and set(axes.ages) <= set(cells.frame["age"]):
                    others[quantity] = alignment.lay_out(cells, 1, axes.ages, years, step, False)
        headings = {quantity: own[0].table.sheet.name(own[0].column) for quantity, own in held.items()}
        used = {name: array[row : row + 1] for name, array in arrays.items()}
        own_axes = axes._replace(sexes=axes.sexes[row : row + 1])
        with np.errstate(all="ignore"):
            checks.check_columns(used, others, headings, own_axes, request)


def _few(blocks: list[ValueBlock], years: Integers) -> list[ValueBlock]:
    """Of blocks that hold one year each, the last three in the data: enough to compare."""
    periods = [[block.heading.year] if block.heading.year else block.table.periods for block in blocks]
    if any(len(own) > 1 or block.heading.age for block, own in zip(blocks, periods, strict=True)):
        return blocks
    return [block for block, own in zip(blocks, periods, strict=True) if own[0].first in years][-3:] or blocks


def _filled_years(values: Arrays, years: Integers, step: int, remarks: list[str]) -> slice:
    complete = np.logical_and.reduce([~np.isnan(array) for array in values.values()])
    filled = np.flatnonzero(complete.any(axis=(0, 1)))
    span = slice(filled[0], filled[-1] + 1) if filled.size else slice(None)
    if len(years[span]) < len(years):
        first, last = years[span][0], years[span][-1] + step - 1
        remarks.append(f"Left out the years outside {first}-{last}, which have no values.")
    return span


def _remark_on_selection(groups: list[Group], years: Integers, step: int, request: Request) -> None:
    _, options, remarks = request
    for what, wanted, (low, high) in (
        ("ages", options.selection.ages, (groups[0][0], sum(groups[-1]) - 1)),
        ("years", options.selection.years, (years[0], years[-1] + step - 1)),
    ):
        if wanted and (wanted[0] < low or wanted[1] > high):
            last = name_group(groups[-1]) if what == "ages" else high
            remarks.append(f"Asked for {what} {wanted[0]}-{wanted[1]}; the data runs from {low} to {last}.")


def _incomplete(holdings: Holdings, request: Request) -> DataError:
    """The refusal of data that no model can use, with what it does hold."""
    source, _, remarks = request
    held = list(dict.fromkeys(quantity for quantities in holdings.values() for quantity in quantities))
    exposed = set(held) & set(EXPOSURES)
    if "deaths" in held and exposed:
        cure = "Give deaths and exposures for the same regions and sexes; --label can rename a region."
    elif "deaths" in held:
        cure = "Exposures are missing: add a file of exposures or populations, or --column exposure=HEADER."
        cure += " If the deaths are a life table's, give --column dx=HEADER."
    elif exposed:
        cure = "Deaths are missing: add a file of deaths or death rates, or --column deaths=HEADER."
    else:
        cure = "Models need deaths and exposures, death rates or death probabilities."
    if not set(held) & set(DESCRIPTIONS):
        found = listing(held) or "no quantity that bayesmort knows"
        return DataError(f"{source} holds {found}. {cure} {' '.join(remarks[:2])}")
    message = f"{source} holds {describe(holdings)}. {cure}"
    error = IncompleteDataError(message)
    try:
        error.cells = pd.concat([_long_table(holdings, quantity, request) for quantity in held])
    except Question as further:
        further.cause = f"{message} {further.cause}"
        further.args = (further.cause,)
        return further
    error.notices = tuple(dict.fromkeys(map(str, remarks)))
    return error


def _long_table(holdings: Holdings, quantity: str, request: Request) -> pd.DataFrame:
    cells, asked = _gather(holdings, quantity, request), request.options.selection
    alignment.cut(cells, asked.ages, asked.years, request.source)
    cells.settle([" ".join(population) for population in holdings])
    frame = cells.frame[~cells.frame["before"]].sort_values(["population", "year", "age"])
    if asked.years:
        frame = frame[frame["year"].between(*asked.years)]
    region, sex = np.array(list(holdings), object)[frame["population"]].T
    name = ROLE_NAMES.get(quantity, quantity).replace("-", "_")
    frame = frame.assign(region=region, sex=sex, quantity=name)
    frame = frame.rename(columns={"width": "age_width", "span": "year_step"})
    return frame[["region", "sex", "age", "age_width", "year", "year_step", "quantity", "value"]]
