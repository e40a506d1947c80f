"""Decide what each column of a sheet is: a key, values, or nothing we need."""

from dataclasses import dataclass

from bayesmort.data.readers.labels import Heading, parse_heading
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import KEYS
from bayesmort.data.selection import listing
from bayesmort.data.words import compact, sex_of
from bayesmort.errors import DataError

_KEY_RANK = {word: rank for rank, word in enumerate(KEYS)}


@dataclass
class Columns:
    keys: dict[str, int]
    values: dict[int, Heading]

    def has(self, part: str) -> bool:
        """Whether a key column or the headings give the `region`, `sex`, `age` or `year`."""
        return part in self.keys or any(getattr(h, part, None) is not None for h in self.values.values())


def find_column(sheet: Sheet, heading: str) -> int | None:
    for names in (sheet.header, [name.casefold() for name in sheet.header]):
        for wanted in (heading.strip(), heading.strip().casefold()):
            if wanted in names:
                return names.index(wanted)
    return None


def classify(sheet: Sheet, options: ReadOptions) -> Columns:
    headings = _in_context(sheet, [parse_heading(cell) for cell in sheet.header])
    for name in options.covariates:
        if (position := find_column(sheet, name)) is not None:
            headings[position] = Heading()
    for role, name in options.columns.items():
        meaning = parse_heading(role)
        if not (meaning.key or meaning.quantity or meaning.sex):
            raise DataError(
                f"--column {role}={name}: unknown role {role!r}. Choose from region, sex, age, year, deaths, "
                "exposure, population, january-population, m, q, lx, Lx, value, or add a sex: deaths-male."
            )
        if (position := find_column(sheet, name)) is not None:
            headings = [Heading() if h._replace(scale=None) == meaning else h for h in headings]
            headings[position] = meaning._replace(scale=headings[position].scale)

    keys: dict[str, int] = {}
    for position in sorted(range(len(headings)), key=lambda at: _KEY_RANK.get(compact(sheet.header[at]), -1)):
        if key := headings[position].key:
            keys.setdefault(key, position)
    values = {position: heading for position, heading in enumerate(headings) if heading.holds_values}
    # Beside a key column, a heading such as "2020" or "65" is not that key again.
    if {"age", "year"} <= set(keys):
        values = {at: heading for at, heading in values.items() if heading.age is None and not heading.year}
    if "sex" in keys and any(heading.quantity for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.quantity}
    if any(heading.age for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.age}
    columns = Columns(keys, values)
    _find_row_labels(sheet, columns, headings, options)
    return columns


def _in_context(sheet: Sheet, headings: list[Heading]) -> list[Heading]:
    """Settle the short names whose meaning depends on their neighbours."""
    names = [compact(cell) for cell in sheet.header]
    if "m" in names and {"f", "w"} & set(names):
        letters = ("m", "f", "w", "t") if "year" in names else ("m", "f", "w")
        headings = [
            Heading(sex=sex_of(n)) if n in letters else h for n, h in zip(names, headings, strict=True)
        ]
    if names.count("lx") == 2:  # lx and Lx, with their case lost
        first = names.index("lx")
        headings[first], headings[names.index("lx", first + 1)] = (
            Heading(quantity="lx"),
            Heading(quantity="Lx"),
        )
    held = {heading.quantity for heading in headings}
    renamed: dict[str | None, str | None] = {"value": "value" if not held - {None, "value"} else None}
    if not held & {"exposure", "initial", "population", "january"}:
        if held & {"lx", "Lx"}:
            renamed["deaths"] = "dx"
        elif "deaths" in held and "q" not in held and "ex" in names:
            renamed["ex"] = "exposure"
    return [
        heading._replace(quantity=renamed.get(heading.quantity, heading.quantity)) for heading in headings
    ]


def _find_row_labels(sheet: Sheet, columns: Columns, headings: list[Heading], options: ReadOptions) -> None:
    """In a matrix, the first column holds the axis that the header does not, whatever it is called."""
    across = {
        part for h in columns.values.values() for part in ("age", "year") if getattr(h, part) is not None
    }
    if len(across) != 1 or 0 in columns.values:
        return
    down = "age" if across == {"year"} else "year"
    if down in columns.keys or headings[0].key not in (None, *across):
        return
    columns.keys.pop(across.pop(), None)
    labels = [label for label in sheet.body[0].iloc[:200] if label]
    counts_from_one = bool(labels) and labels == [str(n + 1) for n in range(len(labels))]
    if down == "age" and options.first_age is None and counts_from_one:
        raise DataError(
            f"{sheet.place}: the first column ({listing(labels, 3)}) may hold ages or row numbers. "
            "Name it 'age', or give --first-age."
        )
    columns.keys[down] = 0
