"""The one way in: from sources to grids, to recipes, to the checked rows of their kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import pandas as pd

from bayesmort.data.column_use import ColumnUse
from bayesmort.data.mortality import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, IncompleteDataError
from bayesmort.readers.containers.grid import Grid, Sheet
from bayesmort.readers.guessing.headers import find_header
from bayesmort.readers.guessing.keyed import guess_keyed
from bayesmort.readers.guessing.lists import guess_list
from bayesmort.readers.kinds import lists
from bayesmort.readers.kinds.mortality.assembly import mortality_grid
from bayesmort.readers.kinds.rate_tables import base_table_rows, scale_rows
from bayesmort.readers.kinds.scenarios import scenario_rows
from bayesmort.readers.opening import Opened, OpenFile
from bayesmort.readers.options import QUANTITIES, ReadOptions
from bayesmort.readers.questions import Cure, NoTableError, Question, ask
from bayesmort.readers.recipes.accounts import column_uses, remark_on_strays
from bayesmort.readers.recipes.blocks import Block, blocks_of, lacking_keys, names_its_quantities
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.recipes.recipe import TableRecipe
from bayesmort.readers.recipes.recipe_file import Recipe
from bayesmort.readers.recipes.rows import Rows
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import parse_period
from bayesmort.readers.spelling.vocabulary import LIST_ROLES


@dataclass
class Draft:
    """One table: its recipe, its rows if the recipe could be applied, and what is unsettled."""

    grid: Grid
    recipe: TableRecipe
    questions: list[Question]
    rows: Rows | None = None
    is_guessed: bool = True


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
    blocks: list[Block] = field(default_factory=list, repr=False)  # those that were used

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
    kind, remarks = reading.kind, reading.notices
    told = repeat(options.quantities[0]) if len(options.quantities) == 1 else iter(options.quantities)
    _require_headings(opened, options, reading)
    passed_over = []
    for file in opened.files:
        passed_over += _draft_file(file, options, told, reading)
    if not reading.drafts and not opened.other_regions:
        reading.drafts += passed_over[:1]
        raise DataError(f"{reading.source} holds no table of {kind} data. {' '.join(remarks[:3])}")
    tables = [draft.rows for draft in reading.drafts if draft.rows]
    keyed = [table for table in tables if isinstance(table, KeyedRows)]
    questions = [question for draft in reading.drafts for question in draft.questions]
    if questions:  # all at once, so the numbers too are looked at now
        questions += [
            one for own in keyed if own.recipe.decimal for one in own.bad_cells(list(own.values)[:50])
        ]
    ask(questions + (_unsaid_quantities(keyed, options) if kind == "mortality" else []))
    for grid in dict.fromkeys(table.grid for table in tables):
        remark_on_strays([table for table in tables if table.grid is grid], remarks)
    blocks = reading.blocks = [block for table in keyed for block in blocks_of(table)]
    if kind == "mortality":
        try:
            cells, exposure_type, reading.blocks = mortality_grid(
                keyed, blocks, opened.other_regions, reading.source, options, remarks
            )
        except IncompleteDataError as error:
            error.columns = reading.columns
            raise
        notices, recipe = list(map(str, remarks)), str(reading.recipe)
        reading.data = MortalityData(cells, reading.source, exposure_type, notices, reading.columns, recipe)
    elif kind in ("base-table", "scale"):
        tidy = base_table_rows if kind == "base-table" else scale_rows
        reading.rows, reading.blocks = tidy(blocks, reading.source, options, remarks)
    elif kind == "scenario":
        reading.rows = scenario_rows(keyed, reading.source)
    else:
        table = lists.only_table([table for table in tables if isinstance(table, ListRows)], kind)
        if kind == "members":
            reading.rows = lists.member_rows(table, options.selection.years and options.selection.years[0])
        else:
            reading.rows = {
                "records": lists.record_rows,
                "groups": lists.group_rows,
                "yield-curve": lists.curve_rows,
            }[kind](table)
    return reading


def _draft_file(file: OpenFile, options: ReadOptions, told: Iterator[str], reading: Reading) -> list[Draft]:
    """Add a file's tables to the reading, and return those passed over: contents, notes and the like."""
    usable: list[Draft] = []
    refused: list[Draft] = []
    names = [grid.name for grid, _ in file.grids]
    chosen = [name for name in names if {name, name.split("$")[0]} & set(options.sheets)]
    for grid, given in file.grids:
        if (chosen and grid.name not in chosen) or (given.sheets and grid.name not in given.sheets):
            continue
        remarks: list[str] = []
        drafts = list(_drafts(grid, given, reading.kind, options, told, remarks))
        own = [
            d for d in drafts if not (d.is_guessed and any(isinstance(q, NoTableError) for q in d.questions))
        ]
        # Where sheets are named for their years, one that cannot be read is a year lost.
        own = own or drafts * bool(options.sheets or parse_period(grid.name))
        usable, refused = usable + own, refused + drafts * (not own)
        reading.notices += remarks * bool(own)
        for draft in own:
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


def _drafts(
    grid: Grid, given: TableRecipe, kind: str, options: ReadOptions, told: Iterator[str], remarks: list[str]
) -> Iterator[Draft]:
    """Guess what the given recipe and the flags do not say, and apply the whole."""
    if given.quantity and not parse_heading(given.quantity).quantity and not options.quantities:
        cause = f"{grid.described} holds {given.quantity}, and no quantity that can be read."
        yield Draft(grid, given, [NoTableError(cause, settings=[("quantity",)])])
    elif given.rows is not None:
        sheet = Sheet.under(grid, given.header or (), grid.cells)
        recipe = options.edit(given, kind, set(filter(sheet.find, options.headings)))
        draft = _applied(Draft(grid, recipe, [], is_guessed=False), kind, remarks)
        if isinstance(draft.rows, KeyedRows) and _is_silent(draft.rows):
            draft.recipe = draft.rows.recipe = replace(recipe, quantity=next(told, recipe.quantity))
        yield draft
    elif kind in LIST_ROLES:
        yield _applied(
            Draft(grid, *guess_list(grid, options.edit(given, kind), kind, remarks)), kind, remarks
        )
    else:
        for guess in guess_keyed(grid, options.edit(given, kind), kind, options, told, remarks):
            yield _applied(Draft(grid, *guess), kind, remarks)


def _applied(draft: Draft, kind: str, remarks: list[str]) -> Draft:
    """The draft with its rows, and with the questions that they raise."""
    grid, recipe, trial = draft.grid, draft.recipe, draft.rows
    is_refused = any(isinstance(question, NoTableError) for question in draft.questions)
    try:
        if kind in LIST_ROLES:
            draft.rows = ListRows(grid, recipe, kind, remarks)
            found = lists.lacking_roles(draft.rows, kind)
        else:
            # The guesser's trial has these very rows, unless it went on to change columns or filters.
            if isinstance(trial, KeyedRows) and (trial.recipe.columns, trial.recipe.where) == (
                recipe.columns,
                recipe.where,
            ):
                table, trial.recipe = trial, recipe
                remarks += trial.remarks
            else:
                draft.rows = table = KeyedRows(grid, recipe, kind, remarks)
            has_cells = any(own.quantity != "covariate" for own in table.values.values())
            needed = ("age", "year") if kind == "mortality" else ("age",)
            found = table.questions + lacking_keys(table, needed if has_cells else ())
    except Question as question:
        found = [question]
    draft.questions += [] if is_refused else found
    for own in draft.questions:
        own.place = grid.place
    return draft


def _require_headings(opened: Opened, options: ReadOptions, reading: Reading) -> None:
    absent, known = [*options.headings, *opened.headings], []
    named = {heading.casefold() for heading in absent}
    for grid, given in (pair for file in opened.files for pair in file.grids):
        if not absent:
            return
        sheet = find_header(grid, given.header, reading.kind, named | set(map(str.casefold, given.columns)))[
            1
        ]
        absent = [heading for heading in absent if not sheet.find(heading)]
        known += [sheet.heading(at) for at, heading in enumerate(sheet.header) if heading]
    if absent and opened.files:
        raise DataError(f"{reading.source} has no column {absent[0]!r}. Choose from: {listing(known)}.")


def _is_silent(table: KeyedRows) -> bool:
    """Whether neither its columns nor its format say what a table's numbers are."""
    has_values = any(heading.quantity == "value" for heading in table.values.values())
    return has_values and not names_its_quantities(table) and "quantity" not in table.grid.facts


def _unsaid_quantities(tables: Sequence[KeyedRows], options: ReadOptions) -> list[Question]:
    silent, told = list(filter(_is_silent, tables)), len(options.quantities)
    if told and told != len(silent) and not (told == 1 and silent):
        places = listing((table.grid.place for table in silent), 4) or "to rename a column, use --column"
        raise DataError(
            f"--quantity names {told}, but {len(silent)} tables do not name theirs "
            f"in their columns ({places})."
        )
    guesses = [*["deaths,exposure", "exposure,deaths"] * (len(silent) == 2), "q", "m"]
    guesses += ["deaths", "exposure"] * (len(tables) > len(silent))
    cures = [Cure(f"--quantity {guess}", {"quantities": tuple(guess.split(","))}) for guess in guesses]
    otherwise = f"Give --quantity, once for each such file or sheet, from: {listing(QUANTITIES)}."
    return [
        Question(
            f"{own.grid.place} does not say what its numbers are.",
            otherwise,
            [("quantity",)],
            cures,
            "They are plausible with",
            own.grid.place,
        )
        for own in silent
        if not own.recipe.quantity
    ]
