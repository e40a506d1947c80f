"""Guess the recipe of a table of numbers by region, sex, age and year."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayesmort.readers.containers.grid import CellGrid, Sheet
from bayesmort.readers.guessing import rows
from bayesmort.readers.guessing.actuarial import find_rates
from bayesmort.readers.guessing.columns import Layout, classify
from bayesmort.readers.guessing.context import TableContext
from bayesmort.readers.guessing.doubts import doubts, part_of_a_year, rival_years
from bayesmort.readers.guessing.headers import find_header, no_header
from bayesmort.readers.guessing.quantities import with_quantities
from bayesmort.readers.guessing.shifts import find_shifts
from bayesmort.readers.guessing.writing import write_recipe
from bayesmort.readers.options import ReadOptions, Request
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.blocks import lacking_keys, named_quantities
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import Column, TableRecipe
from bayesmort.readers.recipes.rows import Draft
from bayesmort.readers.spelling.headings import parse_heading, parse_measure
from bayesmort.readers.spelling.labels import parse_age, parse_period
from bayesmort.readers.spelling.numbers import rows_with_numbers
from bayesmort.readers.spelling.vocabulary import is_total, mentions

_Q_FOR_YEARS = re.compile(r"([2-9]|10) ?q ?\(?x\b")
_NAME_THEM = "Name the columns age, year, deaths and exposure, or map yours with --column age=HEADER."


def guess_keyed(
    grid: CellGrid, hints: TableRecipe, kind: str, told: Iterator[str], request: Request
) -> Iterator[Draft]:
    """A guess for each table of a grid. `told` has the quantity of each table that is silent on its own."""
    _, options, remarks = request
    named = {name.casefold() for name in (*hints.columns, *hints.where)}
    header, sheet, is_known = find_header(grid, hints.header, kind, named)
    context = TableContext(grid, header, options.selection, remarks)
    filters = {name: labels for name, labels in hints.where.items() if sheet.find(name)}
    hints = replace(hints, header=header, rows=f"{max(header, default=0) + 1}-", where=filters)
    for own in _side_by_side(sheet, kind):
        said = {at: column for at, column in hints.columns_in(sheet, kind).items() if at in own}
        layout = Layout(_only(sheet, own), hints, said, own, remarks)
        classify(layout, kind)
        if kind in ("base-table", "scale"):
            find_rates(layout, kind, hints.rate_scale or context.scale(of_rates=True))
        elif kind == "scenario":
            _find_covariates(layout)
        find_shifts(layout, kind)
        _remark_on_one_cause(layout)
        context.note_constants(layout.sheet, [*layout.others(), *_unknown_measures(layout)])
        recipe = _with_context(write_recipe(layout, context, kind), layout, context, kind, options)
        try:
            table = KeyedRows(grid, recipe, kind, [])
        except Question:  # which applying the recipe will ask again
            yield Draft(grid, recipe, layout.questions)
            continue
        if len(table.unread):
            table = KeyedRows(grid, recipe.updated(rows.without_totals(table)), kind, [])
        recipe = table.recipe
        # An actuary's header may have no known heading but that of the ages.
        has_ages = kind != "mortality" and any(heading.key == "age" for heading in layout.headings)
        if not (is_known or has_ages or table.values):
            layout.questions = [no_header(grid, recipe.columns, " that names ages and years", _NAME_THEM)]
        elif layout.values and len(table.body) and not lacking_keys(table, ("age",)):
            recipe = with_quantities(table, context, kind, told, layout.questions)
            layout.questions += rival_years(table, layout.said)
            if kind == "mortality" and "deaths" in {recipe.known_quantity, *named_quantities(table)}:
                layout.questions += part_of_a_year(table, layout.said, context)
        elif layout.values:  # so that the refusal says what the table holds
            recipe = replace(recipe, quantity=recipe.quantity or context.quantity()[0])
        yield Draft(grid, recipe, layout.questions, table)


def _only(sheet: Sheet, columns: list[int]) -> Sheet:
    """The sheet without the headings of the tables beside this one."""
    if len(columns) == len(sheet.header):
        return sheet
    tiers = [[label if at in columns else "" for at, label in enumerate(tier)] for tier in sheet.tiers]
    return Sheet(sheet.grid, tiers, sheet.body)


def _side_by_side(sheet: Sheet, kind: str) -> list[list[int]]:
    """The columns of each table, where several stand side by side with key columns of their own."""
    keys = [parse_heading(label).key for label in sheet.header]
    names = list(sheet.header)
    if kind != "mortality":  # an actuary's second table may name its ages differently
        names = ["age" if key == "age" else name for name, key in zip(names, keys, strict=True)]
    for at, key in enumerate(keys):
        first = names.index(names[at])
        # A key that comes again with the same labels only helps the eye.
        if key and key != keys[at - 1] and first < at and not sheet.body[at].equals(sheet.body[first]):
            starts = [other for other, name in enumerate(names) if name == names[at]]
            break
    else:
        return [list(range(len(names)))]
    # Other keys may stand before that one in every block.
    while starts[0] and all(keys[start - 1] for start in starts):
        starts = [start - 1 for start in starts]
    # A key that is repeated at the right edge starts no table.
    edges = [*(start for start in starts if start < len(names) - 1), len(names)]
    return [[*range(starts[0]), *range(start, end)] for start, end in pairwise(edges)]


def _find_covariates(layout: Layout) -> None:
    """Unless some are named, every column of numbers that is no key is a covariate."""
    layout.values = {}
    if not any(column.role == "covariate" for column in layout.said.values()):
        numeric = [at for at in layout.others() if rows_with_numbers(layout.sheet.body[at]).any()]
        layout.said |= {at: Column("covariate") for at in numeric if layout.sheet.header[at]}


def _unknown_measures(layout: Layout) -> list[int]:
    """The column of measures, if it names no quantity that is known."""
    at = layout.keys.get("measure")
    return [] if at is None or any(parse_measure(own).quantity for own in layout.labels(at)) else [at]


def _remark_on_one_cause(layout: Layout) -> None:
    """An extract of one cause looks like the mortality of a long-lived people."""
    for at in layout.others():
        heading = layout.sheet.heading(at)
        if mentions("causes", heading) and not layout.hints.where:
            causes = layout.labels(at)
            if len(causes) == 1 and not is_total(causes[0]):
                layout.remark(f"its {heading} is {causes[0]!r} throughout, so it may not hold all deaths.")


def _with_context(
    recipe: TableRecipe, layout: Layout, context: TableContext, kind: str, options: ReadOptions
) -> TableRecipe:
    """Add the region, sex, age and year of the whole table, and what its ages and years are."""

    def lacks(part: str) -> bool:
        is_given = layout.has(part) or part in recipe.sections or part in recipe.stated()
        return bool(layout.values) and not is_given

    age = context.pairs.get("age", "")
    found = TableRecipe(
        year=_one_year(layout, context, kind, options) if lacks("year") else None,
        region=context.pairs.get("region") if lacks("region") else None,
        sex=context.sex(by_line=kind != "mortality") if lacks("sex") else None,
        age=age if lacks("age") and parse_age(age) else None,
    )
    header = layout.sheet.header
    if kind == "base-table" and any(_Q_FOR_YEARS.match(layout.label(at)) for at in layout.values):
        found = replace(found, q_per="group")
    if kind == "mortality":
        if mentions("age_reached", " ".join([context.title, *header[:8]])):
            found = replace(found, age_reached=True)
        if not recipe.exposure_type and mentions("initial_exposure", context.title):
            found = replace(found, exposure_type="initial")
            layout.remark("the exposures are initial ones, by its title (see --exposure-type).")
    elif layout.has("year") or found.year:
        corner = " ".join([*context.lines[:1], *header[:2]])
        if context.is_by_birth_year or mentions("year_of_birth", corner):
            found = replace(found, year_of_birth=True)
    layout.questions += _doubts(recipe, layout, context, kind)
    named = Sheet.under(layout.sheet.grid, recipe.header or (), layout.sheet.body)
    around = [*context.lines, *context.notes] if kind == "mortality" else context.lines
    layout.questions += doubts(named, recipe.columns, layout.said, around, kind)
    return found.updated(recipe)


def _one_year(layout: Layout, context: TableContext, kind: str, options: ReadOptions) -> str | None:
    """The year of a table that has no column of years: from its title or name, or the one asked for."""
    body = layout.sheet.body
    for at in layout.others():  # neither outranks a column of years under an unknown heading
        labels = body[at].unique()
        if 1 < len(labels) < len(body) and all(map(parse_period, labels)):
            return None
    # The year in an actuary's title is often that of publication.
    is_national = kind == "mortality" or any(heading.quantity == "ex" for heading in layout.values.values())
    year = context.year(from_prose=is_national or context.is_by_birth_year)
    if year:
        return str(year)
    asked = options.selection.years
    return str(asked[0]) if kind == "mortality" and asked and asked[0] == asked[1] else None


def _doubts(recipe: TableRecipe, layout: Layout, context: TableContext, kind: str) -> Iterator[Question]:
    """Questions for a table that says that it is not by calendar year."""
    place = layout.sheet.grid.place
    if "subannual" in layout.keys and not all(map(is_total, layout.labels(layout.keys["subannual"]))):
        heading = layout.sheet.heading(layout.keys["subannual"]).lower()
        cause = f"{place} holds values by {heading}, and models need deaths and exposures by calendar year."
        yield Question(cause, "Sum it to years, or use an annual file.")
    for at in set(layout.values) - set(layout.said) if "age" in layout.keys else ():
        span = _Q_FOR_YEARS.match(layout.label(at))
        if span and int(span[1]) not in np.diff(layout.numbers_by_age(at)[1]):
            cause = f"{place}: {span[0]!r} is for several years, and the ages do not step by {span[1]}."
            advice = f"Keep the rows of one age in {span[1]}, with a recipe's where, and give it the role q."
            yield Question(cause, advice, [("columns", layout.sheet.name(at))])
    if kind == "scale" and mentions("cumulative", context.title) and not recipe.improvement_as:
        cause = f"{place} speaks of cumulative improvements, and a scale has yearly ones."
        yield Question(cause, "Say what they are in a recipe.", [("improvement_as",)])
    if kind == "mortality" and context.is_by_birth_year and recipe.year_of_birth is None:
        advice = "Use the period file, such as Deaths_1x1 or a period life table."
        yield Question(f"{place} holds data by year of birth.", advice, [("year_of_birth",)])
