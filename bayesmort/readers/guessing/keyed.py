"""Guess the recipe of a table of numbers by region, sex, age and year."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from bayesmort.data.selection import listing
from bayesmort.readers.containers.grid import Grid, Sheet, format_runs
from bayesmort.readers.guessing import rows
from bayesmort.readers.guessing.actuarial import find_rates
from bayesmort.readers.guessing.columns import Layout, classify
from bayesmort.readers.guessing.context import Context
from bayesmort.readers.guessing.headers import find_header
from bayesmort.readers.guessing.labels import guess_decimal, guess_pattern, guess_sex_codes
from bayesmort.readers.guessing.quantities import with_quantities
from bayesmort.readers.guessing.shifts import find_shifts
from bayesmort.readers.options import ReadOptions
from bayesmort.readers.questions import NoTableError, Question
from bayesmort.readers.recipes.blocks import lacking_keys
from bayesmort.readers.recipes.keyed import KeyedRows, read_part
from bayesmort.readers.recipes.recipe import IGNORE, ROLE_NAMES, Column, TableRecipe
from bayesmort.readers.recipes.rows import MID_POINTS, translate
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import parse_age, parse_period
from bayesmort.readers.spelling.numbers import rows_with_numbers
from bayesmort.readers.spelling.vocabulary import mentions


def guess_keyed(
    grid: Grid, hints: TableRecipe, kind: str, options: ReadOptions, told: Iterator[str], remarks: list[str]
) -> Iterator[tuple[TableRecipe, list[Question], KeyedRows | None]]:
    """Each table's recipe, its questions, and a trial of it. `told` has the quantity of each silent table."""
    named = {name.casefold() for name in (*hints.columns, *hints.where)}
    header, sheet, is_known = find_header(grid, hints.header, kind, named)
    context = Context(grid, header, options.selection, remarks)
    hints = replace(hints, header=header, rows=f"{max(header, default=0) + 1}-")
    hints = replace(hints, where={name: own for name, own in hints.where.items() if sheet.find(name)})
    for own in _side_by_side(sheet, kind):
        tiers = [[label if at in own else "" for at, label in enumerate(tier)] for tier in sheet.tiers]
        part = sheet if len(own) == len(sheet.header) else Sheet(grid, tiers, sheet.body)
        said = {at: column for at, column in hints.columns_in(sheet, kind).items() if at in own}
        layout = Layout(part, hints, said, own, remarks)
        classify(layout, kind)
        if kind in ("base-table", "scale"):
            find_rates(layout, kind, hints.rate_scale or context.scale(of_rates=True))
        elif kind == "scenario":
            _find_covariates(layout)
        find_shifts(layout, kind)
        recipe = _with_context(_written(layout, context, kind), layout, context, kind, options)
        try:
            table = KeyedRows(grid, recipe, kind, [])
        except Question:  # which applying the recipe will ask again
            yield recipe, layout.questions, None
            continue
        if len(table.unread):
            table = KeyedRows(grid, recipe.updated(rows.without_totals(table)), kind, [])
        recipe = table.recipe
        has_headed_ages = any(heading.key == "age" for heading in layout.headings)
        if not (is_known or table.values or (has_headed_ages and kind != "mortality")):
            first = next((" | ".join(row) for row in grid.head.values() if any(row)), None)
            cause = (
                f"has no header row that names ages and years (it starts {first[:80]!r})"
                if first
                else "is empty"
            )
            advice = "Name the columns age, year, deaths and exposure, or map yours with --column age=HEADER."
            settings = [("columns", name) for name in recipe.columns]
            layout.questions = [NoTableError(f"{grid.place} {cause}.", advice * bool(first), settings)]
        elif (
            layout.values
            and len(table.body)
            and not any(isinstance(own, NoTableError) for own in lacking_keys(table, ("age",)))
        ):
            recipe = with_quantities(table, context, kind, told, layout.questions, remarks)
        elif layout.values:  # so that the refusal says what the table holds
            recipe = replace(recipe, quantity=recipe.quantity or context.quantity()[0])
        yield recipe, layout.questions, table


def _side_by_side(sheet: Sheet, kind: str) -> list[list[int]]:
    """The columns of each table, where several stand side by side with key columns of their own."""
    keys = [parse_heading(label).key for label in sheet.header]
    # An actuary's second table may name its ages differently.
    names = [
        key if key == "age" and kind != "mortality" else own
        for own, key in zip(sheet.header, keys, strict=True)
    ]
    repeats = (
        at for at, key in enumerate(keys) if key and keys[at - 1] != key and names.index(names[at]) < at
    )
    again = next(
        (at for at in repeats if not sheet.body[at].equals(sheet.body[names.index(names[at])])), None
    )
    if again is None:
        return [list(range(len(names)))]
    starts = [at for at, name in enumerate(names) if name == names[again]]
    # Other keys may stand before that one in every block.
    while starts[0] and all(keys[start - 1] for start in starts):
        starts = [start - 1 for start in starts]
    # A key that is repeated at the right edge starts no table.
    edges = [*(start for start in starts if start < len(names) - 1), len(names)]
    return [[*range(starts[0]), *range(*ends)] for ends in pairwise(edges)]


def _find_covariates(layout: Layout) -> None:
    """Unless some are named, every column of numbers that is no key is a covariate."""
    layout.values = {}
    if not any(column.role == "covariate" for column in layout.said.values()):
        numeric = [at for at in layout.others() if rows_with_numbers(layout.sheet.body[at]).any()]
        layout.said |= {at: Column("covariate") for at in numeric if layout.sheet.header[at]}


def _written(layout: Layout, context: Context, kind: str) -> TableRecipe:
    """The hints, with all that the layout adds about columns, rows and labels."""
    sheet, recipe = layout.sheet, layout.hints
    if end := rows.last_row(layout, recipe):
        sheet.body, recipe = sheet.body.loc[:end], replace(recipe, rows=f"{recipe.rows}{end}")
    columns = {at: Column(f"{IGNORE}: {reason}") for at, reason in layout.reasons.items()}
    for at in layout.others():
        if sheet.header[at] or (sheet.body[at].iloc[:200] != "").any():
            columns[at] = Column(IGNORE)
    for role, at in layout.keys.items():
        # Under our own heading, a colon is part of a region's name.
        pattern = guess_pattern(role, layout.labels(at)) if sheet.header[at] != "region" else None
        pattern = None if pattern == MID_POINTS and kind != "mortality" else pattern
        pattern = layout.said[at].pattern or pattern if at in layout.said else pattern
        columns[at] = Column(role, pattern=pattern)
        if pattern == MID_POINTS:
            layout.remarks.append(
                f"{sheet.grid.file}: ages {listing(layout.labels(at), 3)} were read as mid-points."
            )
        if role == "sex":
            labels = {translate(label, pattern, {}) for label in sheet.body[at].unique()}
            if not labels & set(recipe.labels_of(role)) - {"9", "3"} or not labels & {"1", "2"}:
                codes = guess_sex_codes(sorted(labels), sheet.header[at], sheet.grid.file, layout.remarks)
                recipe = TableRecipe(labels={role: codes} if codes else {}).updated(recipe)
    columns |= _value_columns(layout, recipe)
    for at, column in layout.said.items():
        guessed = columns.get(at, column) if at in layout.values or at in layout.keys.values() else column
        columns[at] = guessed.updated(replace(column, role=ROLE_NAMES.get(column.role, column.role)))
    columns |= {
        at: replace(columns[at], fill=True) for at in rows.unrepeated_columns(layout) if at in columns
    }
    numeric = [at for at, own in sorted(columns.items()) if at in layout.values or own.role == "covariate"]
    counted = [at for at in layout.values if layout.values[at].quantity != "ex"]
    decimal = recipe.decimal or guess_decimal(sheet, numeric, counted)
    if isinstance(decimal, Question):
        layout.questions.append(decimal)
    else:
        recipe = replace(recipe, decimal=decimal)
    changes = TableRecipe(sections=rows.sections(layout, context.rows))
    plain = Sheet.under(sheet.grid, recipe.header or (), sheet.body)
    where = {
        plain.name(sheet.find(name)[0]) if not plain.find(name) else name: own
        for name, own in recipe.where.items()
        if sheet.find(name)
    }
    return replace(recipe, columns=named_columns(plain, columns), where=where).updated(changes)


def _value_columns(layout: Layout, recipe: TableRecipe) -> dict[int, Column]:
    """Each column of values. A part that a row of the header gives for many of them points to that row."""
    grid, values = layout.sheet.grid, layout.values
    columns = {
        at: Column(
            ROLE_NAMES.get(own.quantity or "", own.quantity or "value"),
            scale=own.scale,
            shift=layout.shifts.get(at),
        )
        for at, own in values.items()
    }
    for part, field in (("sex", "sex"), ("region", "group"), ("year", "year"), ("age", "age")):
        meanings = {at: own for at, heading in values.items() if (own := heading._asdict()[field])}
        pointers = (
            [f"row {number}" for number in recipe.header or ()]
            if len(meanings) > (1 if part in ("year", "age") else 3)
            else []
        )
        for pointer in pointers:
            if all(
                str(read_part(grid, recipe, at, part, pointer)[1]) == str(own) for at, own in meanings.items()
            ):
                meanings = dict.fromkeys(meanings, pointer)
                break
        columns |= {at: replace(columns[at], **{part: str(own)}) for at, own in meanings.items()}  # type: ignore[arg-type]
    if groups := listing((heading.group for heading in values.values() if heading.group), 4):
        layout.remarks.append(f"{grid.file}: {groups} in its header were taken for regions.")
    return columns


def named_columns(sheet: Sheet, columns: dict[int, Column]) -> dict[str, Column]:
    """The lines of a recipe: a column by its heading, and many that are alike by their positions."""
    alike: dict[Column, list[int]] = defaultdict(list)
    for at, column in sorted(columns.items()):
        alike[column].append(at)
    lines = {}
    for at, column in sorted(columns.items()):
        others = alike[column]
        is_matrix = (
            any(str(part).startswith("row ") for part in (column.year, column.age)) and len(others) > 1
        )
        if not is_matrix and (
            len(others) <= (30 if column.role == IGNORE else 3) or column.role == "covariate"
        ):
            lines[sheet.name(at)] = column
        elif at == others[0]:
            runs = format_runs(other + 1 for other in others)
            # Left open at the right, a matrix's recipe also serves a file with more years.
            lines["columns " + (re.sub(f"-{len(sheet.header)}$", "-", runs) if is_matrix else runs)] = column
    return lines


def _with_context(
    recipe: TableRecipe, layout: Layout, context: Context, kind: str, options: ReadOptions
) -> TableRecipe:
    """Add the region, sex, age and year of the whole table, and what its ages and years are."""
    sheet, place, found = layout.sheet, layout.sheet.grid.place, TableRecipe()

    def lacks(part: str) -> bool:
        return bool(layout.values) and not (
            layout.has(part) or part in recipe.sections or part in recipe.stated()
        )

    if "subannual" in layout.keys:
        heading = sheet.heading(layout.keys["subannual"]).lower()
        cause = f"{place} holds values by {heading}, and models need deaths and exposures by calendar year."
        layout.questions.append(Question(cause, "Sum it to years, or use an annual file."))
    if kind == "scale" and mentions("cumulative", context.title) and not recipe.improvement_as:
        cause = f"{place} speaks of cumulative improvements, and a scale has yearly ones."
        layout.questions.append(Question(cause, "Say what they are in a recipe.", [("improvement_as",)]))
    if lacks("year"):
        # The year in an actuary's title is often that of publication.
        is_national = kind == "mortality" or any(
            heading.quantity == "ex" for heading in layout.values.values()
        )
        unused = (sheet.body[at].unique() for at in layout.others())
        # A title's year does not outrank a column that holds years.
        if not any(1 < len(labels) < len(sheet.body) and all(map(parse_period, labels)) for labels in unused):
            year, asked = context.year(is_national or context.is_by_birth_year), options.selection.years
            is_asked = asked and asked[0] == asked[1] and kind == "mortality"
            found = TableRecipe(year=str(year) if year else str(asked[0]) if asked and is_asked else None)
    found = replace(
        found,
        region=context.pairs.get("region") if lacks("region") else None,
        sex=context.sex(by_line=kind != "mortality") if lacks("sex") else None,
        age=context.pairs.get("age") if lacks("age") and parse_age(context.pairs.get("age", "")) else None,
    )
    if mentions("age_reached", " ".join([context.title, *sheet.header[:8]])) and kind == "mortality":
        found = replace(found, age_reached=True)
    if kind != "mortality" and layout.has("year") | bool(found.year):
        is_by_birth = context.is_by_birth_year or mentions(
            "year_of_birth", " ".join([*context.lines[:1], *sheet.header[:2]])
        )
        found = replace(found, year_of_birth=is_by_birth or None)
    elif context.is_by_birth_year and recipe.year_of_birth is None and kind == "mortality":
        advice = "Use the period file, such as Deaths_1x1 or a period life table."
        layout.questions.append(
            Question(f"{place} holds data by year of birth.", advice, [("year_of_birth",)])
        )
    return found.updated(recipe)
