"""Write down a guessed layout as a recipe."""

import re
from collections import defaultdict
from dataclasses import replace

from bayesmort.data.selection import listing
from bayesmort.readers.containers.grid import Sheet, format_runs
from bayesmort.readers.guessing import rows
from bayesmort.readers.guessing.columns import Layout
from bayesmort.readers.guessing.context import TableContext
from bayesmort.readers.guessing.labels import guess_decimal, guess_pattern, guess_sex_codes
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.keyed import read_part
from bayesmort.readers.recipes.recipe import IGNORE, ROLE_NAMES, Column, TableRecipe
from bayesmort.readers.recipes.rows import MID_POINTS, translate

_MOST_NAMED, _MOST_NAMED_IGNORED = 3, 30  # more alike columns than these go by their positions


def write_recipe(layout: Layout, context: TableContext, kind: str) -> TableRecipe:
    """The hints, with all that the layout adds about columns, rows and labels."""
    sheet, recipe = layout.sheet, layout.hints
    end = rows.last_row(layout, recipe)
    if end:
        sheet.body = sheet.body.loc[:end]
        recipe = replace(recipe, rows=f"{recipe.rows}{end}")
    columns = _ignored_columns(layout)
    for role, at in layout.keys.items():
        columns[at] = Column(role, pattern=_pattern(layout, role, kind))
    if "sex" in layout.keys:
        recipe = _with_sex_codes(recipe, layout, context, columns[layout.keys["sex"]].pattern)
    columns |= _value_columns(layout, recipe)
    for at, said in layout.said.items():
        is_guessed = at in layout.values or at in layout.keys.values()
        said = replace(said, role=ROLE_NAMES.get(said.role, said.role))
        columns[at] = columns[at].updated(said) if is_guessed else said
    for at in set(rows.unrepeated_columns(layout)) & set(columns):
        columns[at] = replace(columns[at], fill=True)
    recipe = _with_decimal(recipe, layout, columns)

    # A recipe is applied to the plain reading of its header, so its names must be found there.
    plain = Sheet.under(sheet.grid, recipe.header or (), sheet.body)
    filters = {}
    for name, labels in recipe.where.items():
        if sheet.find(name):
            filters[name if plain.find(name) else plain.name(sheet.find(name)[0])] = labels
    recipe = replace(recipe, columns=_lines(plain, columns), where=filters)
    return recipe.updated(TableRecipe(sections=rows.sections(layout, context.rows)))


def _ignored_columns(layout: Layout) -> dict[int, Column]:
    columns = {at: Column(f"{IGNORE}: {reason}") for at, reason in layout.reasons.items()}
    for at in layout.others():
        if layout.sheet.header[at] or (layout.sheet.body[at].iloc[:200] != "").any():
            columns[at] = Column(IGNORE)
    return columns


def _pattern(layout: Layout, role: str, kind: str) -> str | None:
    """The pattern of a key's labels, if they need one."""
    at = layout.keys[role]
    if at in layout.said and layout.said[at].pattern:
        pattern = layout.said[at].pattern
    elif layout.sheet.header[at] == "region":  # under our own heading, a colon is part of a name
        return None
    else:
        pattern = guess_pattern(role, layout.labels(at))
        if pattern == MID_POINTS and kind != "mortality":
            return None
    if pattern == MID_POINTS:
        ages = listing(layout.labels(at), 3)
        layout.remark(f"ages {ages} were read as mid-points.")
    return pattern


def _with_sex_codes(
    recipe: TableRecipe, layout: Layout, context: TableContext, pattern: str | None
) -> TableRecipe:
    sheet, at = layout.sheet, layout.keys["sex"]
    labels = {translate(label, pattern, {}) for label in sheet.body[at].unique()}
    # Hints for the codes of a total or an unknown sex leave 1 and 2 to be guessed.
    explained = labels & set(recipe.labels_of("sex")) - {"3", "9"}
    if explained and labels & {"1", "2"}:
        return recipe
    texts = [sheet.header[at], *context.lines, *context.notes]
    codes = guess_sex_codes(sorted(labels), texts, sheet.grid.file, layout.remarks)
    return recipe.with_labels("sex", codes)


def _with_decimal(recipe: TableRecipe, layout: Layout, columns: dict[int, Column]) -> TableRecipe:
    numeric = [at for at in sorted(columns) if at in layout.values or columns[at].role == "covariate"]
    counted = [at for at, heading in layout.values.items() if heading.quantity != "ex"]
    decimal = recipe.decimal or guess_decimal(layout.sheet, numeric, counted)
    if isinstance(decimal, Question):
        layout.questions.append(decimal)
        return recipe
    return replace(recipe, decimal=decimal)


def _value_columns(layout: Layout, recipe: TableRecipe) -> dict[int, Column]:
    parts = {part: _labels_of(layout, recipe, part) for part in ("sex", "region", "year", "age")}
    columns = {}
    for at, heading in layout.values.items():
        role = ROLE_NAMES.get(heading.quantity or "", heading.quantity or "value")
        own = {part: labels.get(at) for part, labels in parts.items()}
        columns[at] = Column(role, shift=layout.shifts.get(at), scale=heading.scale, **own)  # type: ignore[arg-type]
    groups = listing((heading.group for heading in layout.values.values() if heading.group), 4)
    if groups:
        layout.remark(f"{groups} in its header were taken for regions.")
    return columns


def _labels_of(layout: Layout, recipe: TableRecipe, part: str) -> dict[int, str]:
    """The columns' own sexes, regions, years or ages. Where a row of the header gives many, "row 2"."""
    labels = {}
    for at, heading in layout.values.items():
        meaning = heading.group if part == "region" else heading.part(part)
        if meaning:
            labels[at] = str(meaning)
    if len(labels) <= (1 if part in ("year", "age") else _MOST_NAMED):
        return labels
    for pointer in (f"row {number}" for number in recipe.header or ()):
        found = (read_part(layout.sheet.grid, recipe, at, part, pointer)[1] for at in labels)
        if all(str(meaning) == label for meaning, label in zip(found, labels.values(), strict=True)):
            return dict.fromkeys(labels, pointer)
    return labels


def _lines(sheet: Sheet, columns: dict[int, Column]) -> dict[str, Column]:
    """The lines of a recipe: a column by its heading, and many that are alike by their positions."""
    alike: dict[Column, list[int]] = defaultdict(list)
    for at, column in sorted(columns.items()):
        alike[column].append(at)
    lines = {}
    for at, column in sorted(columns.items()):
        positions = alike[column]
        is_matrix = len(positions) > 1 and any(str(own)[:4] == "row " for own in (column.year, column.age))
        are_few = len(positions) <= (_MOST_NAMED_IGNORED if column.role == IGNORE else _MOST_NAMED)
        if not is_matrix and (are_few or column.role == "covariate"):
            lines[sheet.name(at)] = column
        elif at == positions[0]:
            runs = format_runs(position + 1 for position in positions)
            if is_matrix:  # left open at the right, the recipe also serves a file with more years
                runs = re.sub(f"-{len(sheet.header)}$", "-", runs)
            lines[f"columns {runs}"] = column
    return lines
