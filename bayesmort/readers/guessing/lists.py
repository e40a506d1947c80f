"""Guess the recipe of a list of members, spells, regions, maturities or ages."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesmort.data.selection import Selection
from bayesmort.data.words import compact, plain
from bayesmort.readers.checks.actuarial import OLDEST
from bayesmort.readers.containers.grid import SPACES, CellGrid, Sheet
from bayesmort.readers.guessing.context import TableContext
from bayesmort.readers.guessing.doubts import doubts
from bayesmort.readers.guessing.headers import find_header, no_header
from bayesmort.readers.guessing.labels import guess_dates, guess_decimal, guess_pattern, guess_sex_codes
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.recipe import IGNORE, SKIP, Column, TableRecipe
from bayesmort.readers.recipes.rows import Draft
from bayesmort.readers.spelling.headings import list_role
from bayesmort.readers.spelling.numbers import is_number, parse_numbers, rows_with_numbers, stacked
from bayesmort.readers.spelling.vocabulary import (
    LIST_ROLES,
    STATUSES,
    WORDS,
    has_unknown_unit,
    is_total,
    mentions,
    scale_in,
)

_INTEREST = ("rate", "forward", "continuous")
# The largest value that each fraction can have.
FRACTIONS = {"indexation": 0.2, "spouse_share": 1, "multiple": 10} | dict.fromkeys(_INTEREST, 0.2)
_USUAL_RATE = 0.05  # up to this, a rate is far likelier to be a fraction than a percentage
_AGES = ("age", "start_age", "spouse_age", "entry_age", "exit_age", "age_rating", "duration")
_NUMBERS = ("pension", "times", "size", "follow_up", "discount", *_AGES, *FRACTIONS)
_TOTAL = re.compile(r"(grand )?(total[es]?|sum|summe|gesamt|totaal|insgesamt)\b")


def guess_list(grid: CellGrid, hints: TableRecipe, kind: str, remarks: list[str]) -> Draft:
    """The recipe of a grid's one table, with its questions."""
    header, _, is_known = find_header(grid, hints.header, kind, {name.casefold() for name in hints.columns})
    first = max(header, default=0) + 1
    sheet = Sheet.under(grid, header, grid.cells.loc[first:])
    recipe, questions = replace(hints, header=header, rows=f"{first}-"), list[Question]()
    recipe = TableRecipe(left_out=_closing_rows(sheet, kind)).updated(recipe)
    sheet.body = sheet.body.drop([int(row) for row in recipe.left_out if row.isdecimal()], errors="ignore")
    said, context = hints.columns_in(sheet, kind), TableContext(grid, header, Selection(), remarks)
    columns = _roles(sheet, said, kind, questions)
    if not any(column.role != IGNORE for column in columns.values()) and not is_known:
        questions.append(no_header(grid, map(sheet.name, columns)))

    if kind == "records":
        _settle_ages(sheet, columns, questions, remarks)

    def having(*roles: str) -> list[int]:
        return [at for at, column in columns.items() if column.role in roles]

    dated = having(*(role for role in LIST_ROLES[kind].values() if "date" in role))
    dates = stacked(sheet.body[dated]).unique().to_pylist()
    guesses = {
        "decimal": recipe.decimal or guess_decimal(sheet, having(*_NUMBERS), having("pension", "size")),
        "dates": recipe.dates or guess_dates(dates, grid.place),
    }
    questions += [guess for guess in guesses.values() if isinstance(guess, Question)]
    recipe = replace(recipe, **{name: own for name, own in guesses.items() if isinstance(own, str)})  # type: ignore[arg-type]
    if recipe.dates == "excel" and not hints.dates:
        remarks.append(f"{grid.place}: dates such as {dates[0]} were read as a spreadsheet's serial numbers.")
    short = next((text for text in dates if re.fullmatch(r"\d\d?[-./ ]+\w{1,9}[-./ ]+\d\d", text)), None)
    if short and not recipe.century_from:
        cause = f"{grid.place}: the date {short!r} does not give its century."
        questions.append(Question(cause, "Write all four digits of the year.", [("century_from",)]))
    sexes = [label for at in having("sex", "spouse_sex") for label in sheet.body[at].unique()]
    if sexes and not recipe.labels_of("sex"):
        texts = [sheet.header[having("sex", "spouse_sex")[0]], *context.lines, *context.notes]
        codes = guess_sex_codes(sexes, texts, grid.place, remarks)
        for at in having("sex", "spouse_sex"):
            recipe = recipe.with_labels(columns[at].role, codes)
    for at in having("age") if kind == "standard" else []:
        labels = sheet.body[at].unique().tolist()
        recipe = recipe.with_labels("age", dict.fromkeys(filter(is_total, labels), f"{SKIP}: totals"))
        columns[at] = Column("age", pattern=guess_pattern("age", labels)).updated(columns[at])
    for at in having("maturity"):
        columns[at] = replace(columns[at], scale=columns[at].scale or _per_year(sheet.heading(at)))
    # A title may speak of months for other reasons than the pensions, such as the date of the extract.
    around = [*context.lines, *context.notes]
    of_money = [own for own in around if mentions("amounts", own) or re.search("[£€$]", own)]
    context.notes = [own for own in around if kind != "members" or own in of_money or _gives_a_multiple(own)]
    context.note_constants(sheet, [at for at in having(IGNORE) if at not in said])
    for at in having(*FRACTIONS):
        scale = columns[at].scale or _scale(sheet, at, columns[at].role, context, recipe.decimal or ".")
        if isinstance(scale, Question):
            questions.append(scale)
        else:
            columns[at] = replace(columns[at], scale=scale)
    lines = {sheet.name(at): column for at, column in sorted(columns.items())}
    filters = [at for name in hints.where for at in sheet.find(name)]
    if kind == "yield-curve":  # a bank's download describes each series on its row
        around += [cell for at in having(IGNORE) for cell in sheet.body[at].iloc[:1]]
    questions += doubts(sheet, lines, [*said, *filters], around, kind)
    for at in having("maturity", *_NUMBERS):
        is_amount = columns[at].role == "pension" and not having("times")
        if not columns[at].scale:
            found = list(_doubt_pensions(sheet, at, context.notes)) if is_amount else []
            questions += found or ([] if at in said else _doubt_brackets(sheet, at))
    return Draft(grid, replace(recipe, columns=lines), questions)


def _roles(sheet: Sheet, said: dict[int, Column], kind: str, questions: list[Question]) -> dict[int, Column]:
    """Each column's role. One that the hints give to a column goes to no other."""
    taken = {column.role for column in said.values()}
    roles = {at: list_role(kind, heading) for at, heading in enumerate(sheet.header) if at not in said}
    roles = {at: role if role not in taken else None for at, role in roles.items()}
    filled = [at for at in roles if sheet.header[at] or (sheet.body[at] != "").any()]
    for at in (at for at in filled if roles[at] == "status" and kind == "members"):
        # Under this heading may stand another status, such as a marital one.
        labels = [label for label in sheet.body[at].unique() if len(label) > 1 or label == "P"]
        if not any(compact(label) in STATUSES for label in labels):
            roles[at] = None
    if kind == "groups":
        roles = _regions_and_groups(sheet, [at for at in filled if roles[at] != "group"], roles, taken)
    elif kind in ("yield-curve", "standard"):
        roles = _axis_and_values(sheet, [at for at in filled if not roles[at]], roles, taken, kind)
    for role in dict.fromkeys(filter(None, roles.values())):
        if len(rivals := [at for at in roles if roles[at] == role]) > 1 and role != "factor":
            names = " and ".join(repr(sheet.heading(at)) for at in rivals[:6])
            cause = f"{sheet.grid.place}: {names} could be the {role}."
            advice = f"Choose with --column {role}=HEADING."
            questions.append(Question(cause, advice, [("columns", sheet.name(at)) for at in rivals[:2]]))
            roles |= dict.fromkeys(rivals[1:])
    return {at: Column(roles.get(at) or IGNORE) for at in filled} | said


def _axis_and_values(
    sheet: Sheet, free: list[int], roles: dict[int, str | None], taken: set[str], kind: str
) -> dict[int, str | None]:
    """Without a heading for the values, any column of numbers may hold them, after a first for their axis."""
    (axis,), values = WORDS["needed"][kind]
    present = {*taken, *roles.values()}
    if present & set(values):
        return roles
    if axis not in present and free[1:]:
        roles = roles | {free.pop(0): axis}
    free = [at for at in free if not mentions("upper_bound", sheet.header[at])]
    return roles | {at: values[0] for at in free if rows_with_numbers(sheet.body[at]).any()}


def _per_year(heading: str) -> float | None:
    """How many of the unit of time that a heading names make a year."""
    return next((count for word, count in WORDS["per_year"].items() if word in plain(heading)), None)


def _settle_ages(
    sheet: Sheet, columns: dict[int, Column], questions: list[Question], remarks: list[str]
) -> None:
    """An entry and an exit may be ages, and a time of follow-up may be in any unit."""
    place, where = sheet.grid.place, {column.role: at for at, column in columns.items()}
    ends = [where[role] for role in ("entry_date", "exit_date") if role in where]
    numbers, is_text = parse_numbers(sheet.body[ends].iloc[:10_000].replace(",", ".", regex=True), ".")
    known = numbers[~np.isnan(numbers)]
    # No calendar year is so low, and no spreadsheet's serial number after 1904.
    if known.size and not is_text.any() and max(known) <= 12 * OLDEST:
        scale = None if max(known) <= OLDEST + 5 else 12.0
        for at in ends:
            columns[at] = Column(columns[at].role.replace("date", "age"), scale=columns[at].scale or scale)
        if scale:
            remarks.append(f"{place}: entries and exits, up to {max(known):g}, are read as ages in months.")
    if (at := where.get("follow_up", -1)) < 0 or columns[at].scale:
        return
    unit = _per_year(sheet.heading(at))
    if {"exit_date", "exit_age"} & set(where):
        columns[at] = Column(f"{IGNORE}: the exit is given")
    elif unit:
        columns[at] = replace(columns[at], scale=unit)
    else:
        cause = f"{place}: {sheet.heading(at)!r} may be in years, months or days."
        advice = "Give the column a scale in a recipe: 1, 12 or 365.25."
        questions.append(Question(cause, advice, [("columns", sheet.name(at), "scale")]))


def _regions_and_groups(
    sheet: Sheet, free: list[int], roles: dict[int, str | None], taken: set[str]
) -> dict[int, str | None]:
    """The regions are in the column with the most names, and any other may hold their groups."""
    region = None if "region" in taken else max(free, key=lambda at: sheet.body[at].nunique(), default=None)
    is_headed = "group" in {*taken, *roles.values()}
    return roles | {at: "region" if at == region else None if is_headed else "group" for at in free}


def _closing_rows(sheet: Sheet, kind: str) -> dict[str, str]:
    """The totals and the lines of prose at the end."""
    found = {}
    for number, *row in sheet.body.iloc[:-200:-1].itertuples():
        if not (filled := [cell for cell in row if cell]):
            continue
        first, numbers = filled[0], [is_number(cell) for cell in filled[1:]]
        is_total = _TOTAL.match(plain(first[:40])) and (sheet.grid.delimiter == SPACES or all(numbers))
        is_long = first.count(" ") >= 3 and (kind != "groups" or len(filled) == 1)
        is_note = is_long or re.match(r"#\s|\*|(?i:source|notes?|quelle|fonte)\b", first)
        if not is_total and (any(numbers) or not is_note):
            break
        found[str(number)] = f"a total or a note ({' '.join(filled)[:60]})"
    return found


def _doubt_brackets(sheet: Sheet, at: int) -> Iterator[Question]:
    """A role is found without the words in its heading's brackets, and one that is not known may matter."""
    words = plain(" ".join(re.findall(r"[(\[](.*?)[)\]]", sheet.header[at]))).split()
    if unknown := [word for word in words if not mentions("plain_unit", word)]:
        cause = f"{sheet.grid.place}: {' '.join(unknown)!r} in {sheet.heading(at)!r} may change its meaning."
        yield Question(cause, "Give it a role, and any scale, in a recipe.", [("columns", sheet.name(at))])


def _gives_a_multiple(text: str) -> bool:
    return bool(scale_in([text], of_rates=False)) or has_unknown_unit(text)


def _doubt_pensions(sheet: Sheet, at: int, notes: list[str]) -> Iterator[Question]:
    """Pensions are yearly amounts, unless their heading says not, or it is silent and the notes do."""
    heading, place = sheet.heading(at), sheet.grid.place
    doubted = [heading] if mentions("yearly", heading) else [heading, *notes]
    for text in (heading, *notes):
        if _gives_a_multiple(text) or (text in doubted and mentions("not_yearly", text)):
            cause = f"{place} has no column for the yearly pension: {text[:80]!r} gives another unit."
            advice = "Convert the amounts, or give the column a scale in a recipe: 12 for monthly ones."
            yield Question(cause, advice, [("columns", sheet.name(at), "scale")])
            return


def _scale(sheet: Sheet, at: int, role: str, context: TableContext, decimal: str) -> float | Question | None:
    """Numbers are fractions, unless their heading says not or, for rates of interest, the notes do."""
    heading, place, cells = sheet.heading(at), sheet.grid.place, sheet.body[at]
    is_interest = role in _INTEREST
    unit = plain(" ".join([heading, *context.notes]) if is_interest else heading)
    match = re.search(r"percent|pct|(\bbps?\b|basis points)", unit)
    top = np.nanmax(np.abs(parse_numbers(cells[~cells.str.contains("%")], decimal)[0]), initial=0)
    if not match or not top:
        return None
    if match[1] or top > FRACTIONS[role]:
        return 10_000.0 if match[1] else 100.0
    # A spreadsheet stores 2% as 0.02, whatever the heading says. No share or multiple is as low as 1%.
    is_usual = top <= _USUAL_RATE and (sheet.grid.is_typed or not is_interest)
    if is_usual or role in ("spouse_share", "multiple"):
        context.remarks.append(f"{place}: {heading} is read as fractions, so {top:g} is {top:.1%}.")
        return None
    cause = f"{place}: {top:g} under {heading!r} may be {top:g}% or {100 * top:g}%."
    advice = "Give the column a scale in a recipe: 100 for percentages, or 1 for fractions."
    return Question(cause, advice, [("columns", sheet.name(at), "scale")])
