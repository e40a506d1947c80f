"""The one way in: from sources to grids, to recipes, to the checked rows of their kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import pandas as pd

from bayesmort.data.column_use import ColumnUse
from bayesmort.data.mortality import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, IncompleteDataError
from bayesmort.readers.containers.grid import CellGrid, Sheet
from bayesmort.readers.guessing.headers import find_header
from bayesmort.readers.guessing.keyed import guess_keyed
from bayesmort.readers.guessing.lists import guess_list
from bayesmort.readers.kinds import lists
from bayesmort.readers.kinds.mortality.assembly import mortality_grid
from bayesmort.readers.kinds.rate_tables import base_table_rows, scale_rows
from bayesmort.readers.kinds.scenarios import scenario_rows
from bayesmort.readers.opening import Opened, OpenFile
from bayesmort.readers.options import QUANTITIES, ReadOptions, Request
from bayesmort.readers.questions import Cure, NoTableError, Question, ask
from bayesmort.readers.recipes.accounts import column_uses, remark_on_strays
from bayesmort.readers.recipes.blocks import ValueBlock, blocks_of, lacking_keys, named_quantities
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.recipes.recipe import TableRecipe
from bayesmort.readers.recipes.recipe_file import Recipe
from bayesmort.readers.recipes.rows import Draft
from bayesmort.readers.spelling.labels import parse_period
from bayesmort.readers.spelling.vocabulary import LIST_ROLES


@dataclass
class Reading:
    """How some files were read, whether or not they were refused.

    Attributes
    ----------
    kind, source : str
        What was asked for, and what messages call the files.
    data : MortalityData or None
        Of the kind "mortality".
    rows : DataFrame or None
        The tidy rows of any other kind.
    error : DataError or None
        The refusal, if any.
    notices : list of str
        What was assumed or left out.
    """

    kind: str
    source: str
    data: MortalityData | None = None
    rows: pd.DataFrame | None = None
    error: DataError | None = None
    notices: list[str] = field(default_factory=list)
    drafts: list[Draft] = field(default_factory=list, repr=False)
    blocks: list[ValueBlock] = field(default_factory=list, repr=False)  # those that were used

    @property
    def recipe(self) -> Recipe:
        """The recipe that was applied; after a refusal, the best guess, with its questions."""
        tables = tuple(draft.recipe for draft in self.drafts)
        is_explained = self.error is None or any(table.questions for table in tables)
        return Recipe(self.kind, tables, "" if is_explained else f"Refused: {self.error}")

    @property
    def columns(self) -> tuple[ColumnUse, ...]:
        """Which column of which table became what."""
        return column_uses([draft.rows for draft in self.drafts if draft.rows], self.blocks)


def interpret(opened: Opened, options: ReadOptions, reading: Reading) -> Reading:
    """Fill in a reading, as far as the files allow."""
    _draft_all(opened, options, reading)
    tables = [draft.rows for draft in reading.drafts if draft.rows]
    keyed = [table for table in tables if isinstance(table, KeyedRows)]
    ask(_open_questions(keyed, options, reading))
    for grid in dict.fromkeys(table.grid for table in tables):
        remark_on_strays([table for table in tables if table.grid is grid], reading.notices)
    reading.blocks = [block for table in keyed for block in blocks_of(table)]
    request = Request(reading.source, options, reading.notices)
    if reading.kind == "mortality":
        _read_mortality(keyed, opened.other_regions, request, reading)
    elif reading.kind in ("base-table", "scale"):
        tidy = base_table_rows if reading.kind == "base-table" else scale_rows
        reading.rows, reading.blocks = tidy(reading.blocks, request)
    elif reading.kind == "scenario":
        reading.rows = scenario_rows(keyed, reading.source)
    else:
        listed, years = [table for table in tables if isinstance(table, ListRows)], options.selection.years
        reading.rows = lists.list_rows(listed, reading.kind, years[0] if years else None)
    return reading


def _read_mortality(
    tables: Sequence[KeyedRows], others: Sequence[str], request: Request, reading: Reading
) -> None:
    try:
        cells, exposure_type, reading.blocks = mortality_grid(tables, reading.blocks, others, request)
    except IncompleteDataError as error:
        error.columns = reading.columns
        raise
    notices, recipe = list(map(str, reading.notices)), str(reading.recipe)
    reading.data = MortalityData(cells, reading.source, exposure_type, notices, reading.columns, recipe)


def _open_questions(tables: Sequence[KeyedRows], options: ReadOptions, reading: Reading) -> list[Question]:
    questions = [question for draft in reading.drafts for question in draft.questions]
    if questions:  # all are asked at once, so the numbers too are looked at now
        for table in tables:
            if table.recipe.decimal:
                questions += table.bad_cells(list(table.values)[:50])
    if reading.kind == "mortality":
        questions += _unsaid_quantities(tables, options)
    return questions


def _draft_all(opened: Opened, options: ReadOptions, reading: Reading) -> None:
    _require_headings(opened, options, reading)
    # One --quantity holds for every table that is silent on its own, and several are taken in turn.
    told = repeat(options.quantities[0]) if len(options.quantities) == 1 else iter(options.quantities)
    passed_over = []
    for file in opened.files:
        passed_over += _draft_file(file, options, told, reading)
    if not reading.drafts and not opened.other_regions:
        reading.drafts += passed_over[:1]
        reasons = " ".join(reading.notices[:3])
        raise DataError(f"{reading.source} holds no table of {reading.kind} data. {reasons}")


def _draft_file(file: OpenFile, options: ReadOptions, told: Iterator[str], reading: Reading) -> list[Draft]:
    """Add a file's tables to the reading, and return those passed over: contents, notes and the like."""
    usable: list[Draft] = []
    refused: list[Draft] = []
    for grid, given in _chosen_grids(file, options.sheets):
        remarks: list[str] = []
        drafts = _drafts(grid, given, reading.kind, told, Request(reading.source, options, remarks))
        kept = [draft for draft in drafts if not (draft.is_guessed and draft.is_no_table)]
        # A sheet that was asked for must be read, and so must one named for a year, or that year is lost.
        if not kept and (options.sheets or parse_period(grid.name)):
            kept = drafts
        if not kept:
            refused += drafts
            continue
        usable += kept
        reading.notices += remarks
        for draft in kept:
            if draft.rows:
                draft.rows.remarks = reading.notices
    if refused and not usable and file.named_by_user:
        usable = [max(refused, key=lambda draft: draft.grid.cells.size)]
    elif refused and usable:
        sheets = listing(draft.grid.name for draft in refused)
        reading.notices.append(f"{refused[0].grid.file}: passed over sheets without such a table: {sheets}.")
    elif refused:
        reading.notices.append(f"Passed over a file: {refused[0].questions[0]}")
    reading.drafts += usable
    return refused


def _chosen_grids(file: OpenFile, sheets: Sequence[str]) -> list[tuple[CellGrid, TableRecipe]]:
    """The grids that --sheet and the recipe leave. The parts of an R object are named object$part."""
    named = [(grid, own) for grid, own in file.grids if {grid.name, grid.name.split("$")[0]} & set(sheets)]
    return [(grid, own) for grid, own in named or file.grids if not own.sheets or grid.name in own.sheets]


def _drafts(
    grid: CellGrid, given: TableRecipe, kind: str, told: Iterator[str], request: Request
) -> list[Draft]:
    """Guess what the given recipe and the flags do not say, and apply the whole."""
    _, options, remarks = request
    if given.quantity and not given.known_quantity and not options.quantities:
        cause = f"{grid.described} holds {given.quantity}, and no quantity that can be read."
        return [Draft(grid, given, [NoTableError(cause, settings=[("quantity",)])])]
    if given.rows is not None:
        sheet = Sheet.under(grid, given.header or (), grid.cells)
        recipe = options.edit(given, kind, set(filter(sheet.find, options.headings)))
        draft = _applied(Draft(grid, recipe, [], is_guessed=False), kind, remarks)
        if isinstance(draft.rows, KeyedRows) and _is_silent(draft.rows):
            draft.recipe = draft.rows.recipe = replace(recipe, quantity=next(told, recipe.quantity))
        return [draft]
    hints = options.edit(given, kind)
    if kind in LIST_ROLES:
        return [_applied(guess_list(grid, hints, kind, remarks), kind, remarks)]
    return [_applied(draft, kind, remarks) for draft in guess_keyed(grid, hints, kind, told, request)]


def _applied(draft: Draft, kind: str, remarks: list[str]) -> Draft:
    """The draft with its rows, and with the questions that they raise."""
    try:
        if kind in LIST_ROLES:
            draft.rows = ListRows(draft.grid, draft.recipe, kind, remarks)
            found = lists.lacking_roles(draft.rows, kind)
        else:
            draft.rows = _keyed_rows(draft, kind, remarks)
            found = draft.rows.questions + lacking_keys(draft.rows, _needed_keys(draft.rows, kind))
    except Question as question:
        found = [question]
    if not draft.is_no_table:
        draft.questions += found
    for own in draft.questions:
        own.place = draft.grid.place
    return draft


def _keyed_rows(draft: Draft, kind: str, remarks: list[str]) -> KeyedRows:
    """The guesser's trial has the very rows of its recipe, unless it went on to change columns or filters."""
    trial, recipe = draft.rows, draft.recipe
    if (
        not isinstance(trial, KeyedRows)
        or trial.recipe.columns != recipe.columns
        or trial.recipe.where != recipe.where
    ):
        return KeyedRows(draft.grid, recipe, kind, remarks)
    trial.recipe = recipe
    remarks += trial.remarks
    return trial


def _needed_keys(table: KeyedRows, kind: str) -> tuple[str, ...]:
    if all(heading.quantity == "covariate" for heading in table.values.values()):
        return ()
    return ("age", "year") if kind == "mortality" else ("age",)


def _require_headings(opened: Opened, options: ReadOptions, reading: Reading) -> None:
    """Refuse a heading that the flags or the hints name and no table has."""
    absent, known = [*options.headings, *opened.headings], []
    for grid, given in (pair for file in opened.files for pair in file.grids):
        if not absent:
            return
        named = {heading.casefold() for heading in (*options.headings, *opened.headings, *given.columns)}
        _, sheet, _ = find_header(grid, given.header, reading.kind, named)
        renamed = {column.name for column in given.columns.values()}
        absent = [heading for heading in absent if not sheet.find(heading) and heading not in renamed]
        known += [sheet.heading(at) for at, heading in enumerate(sheet.header) if heading]
    if absent and opened.files:
        raise DataError(f"{reading.source} has no column {absent[0]!r}. Choose from: {listing(known)}.")


def _is_silent(table: KeyedRows) -> bool:
    """Whether neither its columns nor its format say what a table's numbers are."""
    has_values = any(heading.quantity == "value" for heading in table.values.values())
    return has_values and not named_quantities(table) and "quantity" not in table.grid.facts


def _unsaid_quantities(tables: Sequence[KeyedRows], options: ReadOptions) -> list[Question]:
    silent, told = list(filter(_is_silent, tables)), len(options.quantities)
    if told and told != len(silent) and not (told == 1 and silent):
        places = listing((table.grid.place for table in silent), 4) or "to rename a column, use --column"
        found = f"{len(silent)} tables do not name theirs in their columns ({places})"
        raise DataError(f"--quantity names {told}, but {found}.")
    guesses = ["q", "m"]
    if len(silent) == 2:
        guesses = ["deaths,exposure", "exposure,deaths", *guesses]
    if len(tables) > len(silent):
        guesses += ["deaths", "exposure"]
    cures = [Cure(f"--quantity {guess}", {"quantities": tuple(guess.split(","))}) for guess in guesses]
    otherwise = f"Give --quantity, once for each such file or sheet, from: {listing(QUANTITIES)}."
    questions = []
    for place in (table.grid.place for table in silent if not table.recipe.quantity):
        cause = f"{place} does not say what its numbers are."
        questions.append(Question(cause, otherwise, [("quantity",)], cures, "They are plausible with", place))
    return questions
