"""The functions that read files, folders and DataFrames."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.grid import DIMS
from bayesmort.data.mortality import MortalityData, announced
from bayesmort.data.regrouping import AgeGroups
from bayesmort.data.selection import Names, Span, listing
from bayesmort.errors import DataError, notify
from bayesmort.readers.advice import advise
from bayesmort.readers.kinds.scenarios import lay_out
from bayesmort.readers.opening import Opened, Source, name_of, open_sources
from bayesmort.readers.options import ReadArguments, ReadOptions
from bayesmort.readers.pipeline import Reading, interpret
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.recipe import KINDS
from bayesmort.readers.recipes.recipe_file import Recipe, RecipeSource


def examine(
    source: Source | Sequence[Source], kind: str | None = None, **arguments: Unpack[ReadArguments]
) -> Reading:
    """Read tables of any kind, and return what happened, without raising a refusal or warning of a notice.

    Parameters
    ----------
    source : path, DataFrame or a list of them
        As in `read`.
    kind : str, optional
        mortality, base-table, scale, members, records, groups, scenario, yield-curve or standard. By default
        it is the recipe's, or else mortality.
    **arguments
        Those of `read`, and `date_order`.

    Examples
    --------
    >>> from bayesmort.readers import examine
    >>> examine("sample").recipe.tables[0].rows
    '3-'
    """
    sources = list(source) if isinstance(source, list | tuple) else [source]
    options, given = ReadOptions.of(arguments), Recipe.load(arguments.get("recipe") or Recipe())
    kind = kind or given.kind or "mortality"
    if kind not in KINDS:
        raise DataError(f"The kind {kind!r} is not among {listing(KINDS)}.")
    if given.kind not in (None, kind):
        raise DataError(f"The kind {kind!r} is not the recipe's, {given.kind}.")
    reading = Reading(kind, name_of(sources))
    try:
        _fill(reading, open_sources(sources, kind, options, given), options)
    except MemoryError:
        advice = "Split it, or remove what you do not need."
        reading.error = DataError(f"There is not enough memory to read {reading.source}. {advice}")
    except DataError as error:
        reading.error = error
    reading.notices = list(dict.fromkeys(map(str, reading.notices)))
    if reading.error and reading.drafts:
        paths = [os.fspath(own) for own in sources if isinstance(own, str | os.PathLike)]
        reading.error.recipe = str(reading.recipe)
        flags = [] if kind == "mortality" else ["--kind", kind]
        reading.error.recipe_command = shlex.join(["bayesmort", "data", *paths, *flags])
    return reading


def _fill(reading: Reading, opened: Opened, options: ReadOptions) -> None:
    """Interpret the files. Their questions become open lines of the recipe, and one refusal with advice."""

    def attempt(other: ReadOptions) -> list[str]:
        return interpret(opened, other, Reading(reading.kind, reading.source)).notices

    reading.notices += opened.remarks
    try:
        interpret(opened, options, reading)
    except Question as question:
        _leave_open(reading, [question, *question.others])
        raise DataError(advise(question, options, attempt)) from None


def _leave_open(reading: Reading, questions: Sequence[Question]) -> None:
    for draft in reading.drafts:
        own = [question for question in questions if question.place in (None, draft.grid.place)]
        lines = {setting: question.cause for question in own for setting in question.settings}
        draft.recipe = replace(draft.recipe, questions=lines)
        # Once the user has given the roles, the guesser can do the rest better than it could now.
        asks_a_role = any(line[0] == "columns" and len(line) == 2 for line in lines)
        if draft.is_guessed and (asks_a_role or ("first_age",) in lines):
            draft.recipe = replace(draft.recipe, rows=None, decimal=None)


def read_table(
    source: Source | Sequence[Source], kind: str | None, **arguments: Unpack[ReadArguments]
) -> Reading:
    """As `examine`, but a refusal is raised and each notice is a warning."""
    reading = examine(source, kind, **arguments)
    if reading.error:
        raise reading.error
    if reading.data:
        announced(reading.data)
    else:
        for notice in reading.notices:
            notify(notice)
    return reading


def read(
    source: Source | Sequence[Source],
    *more: Source,
    region: Names = None,
    sex: Names = None,
    ages: Span = None,
    years: Span = None,
    age_groups: AgeGroups = None,
    open_at: int | None = None,
    year_groups: int | None = None,
    covariates: Names = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    sum_over: Names = None,
    labels: Mapping[str, str] | None = None,
    quantity: Names = None,
    sheet: Names = None,
    rate_scale: float | None = None,
    count_scale: float | None = None,
    first_age: int | None = None,
    open_age: bool | None = None,
    exposure_type: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    recipe: RecipeSource | None = None,
) -> MortalityData:
    """Read mortality data, recognising each layout from its content.

    Parameters
    ----------
    source, *more : path, DataFrame or a list of them
        Files, folders, DataFrames or "sample" (Denmark).
    region, sex : str or sequence of str, optional
        The names to keep, or the label for data that has none. By default, data with female, male and
        total gives female and male.
    ages, years : (int, int), optional
        The first and the last to keep.
    age_groups, open_at, year_groups : optional
        Pool ages and years, as `MortalityData.regroup` does.
    covariates : str or sequence of str, optional
        Numeric columns to keep, from the table of cells or from a table of their own.
    columns : mapping, optional
        The heading for each role, such as {"deaths": "D_obs", "exposure-male": "PY_M"}.
    where : mapping, optional
        Keeps the rows with these values, such as {"cause": "all"}.
    sum_over : str or sequence of str, optional
        Columns whose rows are parts of one count, such as causes or districts.
    labels : mapping, optional
        What unknown labels of ages, sexes, years or regions mean, such as {"newborn": "0"}. The rows of
        a label mapped to "skip" are left out.
    quantity : str or sequence of str, optional
        What the tables hold whose columns do not say, in order: deaths, exposure, population (mid-year),
        january-population, december-population, m, q or lx.
    sheet : str or sequence of str, optional
        The worksheets or R objects to read.
    rate_scale, count_scale : float, optional
        Rates are per this many; deaths and exposures are in units of this many.
    first_age : int, optional
        Numbers the rows of a matrix from this age.
    open_age : bool, optional
        Whether the last age in the file means "and over".
    exposure_type : {"central", "initial"}, optional
        Person-years, or those alive at the start of the year.
    encoding, decimal : str, optional
        Of text files. The decimal mark is "." or ",".
    recipe : path, Recipe or mapping, optional
        How to read the tables, in place of a guess. The other arguments are edits to it.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.read("sample", sex="male", ages=(50, 89))
    <MortalityData DNK male; ages 50-89; years 1974-2012; deaths and central exposures>
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "more")}
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    return cast(MortalityData, read_table(sources, "mortality", **given).data)


def read_scenario(
    source: Source, data: MortalityData, names: Sequence[str], recipe: RecipeSource | None = None
) -> xr.Dataset:
    """Read future values of covariates.

    Parameters
    ----------
    source : path or DataFrame
        A table with a year column, a column for each name, and any of age, region and sex. A value holds
        for all ages, regions or sexes if the table has no such column.
    data : MortalityData
        Gives the populations and ages.
    names : sequence of str
        The covariates.
    recipe : path, Recipe or mapping, optional
        How to read the table.

    Returns
    -------
    Dataset
        Each name over (population, age, year), at the table's years, with NaN where it gives no value.
    """
    reading, grid = read_table(source, "scenario", covariates=names, recipe=recipe), data.to_dataset()
    rows = cast(pd.DataFrame, reading.rows)
    keys, years = rows.filter(["region", "sex", "age", "width", "year"]), np.unique(rows["year"])
    scenario = xr.Dataset(coords={**grid["population"].coords, "age": grid["age"], "year": years})
    for name in names:
        values = lay_out(keys.assign(value=rows[name]), grid, years, 1, f"{name} in {reading.source}")
        scenario[name] = (DIMS, values)
    return scenario
