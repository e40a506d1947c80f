"""Guess how labels, numbers and dates are written."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.data.words import plain, sex_of
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.questions import Cure, Question
from bayesmort.readers.recipes.recipe import Decimal
from bayesmort.readers.recipes.rows import MID_POINTS, translate
from bayesmort.readers.spelling.dates import YEAR_LAST, without_time
from bayesmort.readers.spelling.headings import parse_measure
from bayesmort.readers.spelling.labels import parse_age, parse_period, parse_sex
from bayesmort.readers.spelling.numbers import UNITS, is_number, parse_number, stacked

PARSERS: dict[str, Callable[[str], object]] = {
    "age": parse_age,
    "year": parse_period,
    "sex": parse_sex,
    "measure": lambda label: parse_measure(label).quantity,
}
_NUMBERED = re.compile(r"([^\d{}]*)(\d+(?:\D{1,6}\d+)?\+?)([^\d{}]*)")


def guess_pattern(role: str, labels: Sequence[str]) -> str | None:
    """The pattern under which the most labels of a key are understood, if one is needed."""
    if role == "region" and labels and all(re.match(r"[\w-]+: ?\S", label) for label in labels):
        # A code in capitals, such as NSW, is a better name than its label. A number is not.
        are_lettered = all(re.match(r"[A-Z][A-Z\d_]*:", label) for label in labels)
        return "{label}:{name}" if are_lettered else "{code}:{label}"
    if role == "age" and _are_mid_points(labels):
        return MID_POINTS
    if role not in PARSERS or all(map(PARSERS[role], labels)):
        return None

    def understood(pattern: str | None) -> int:
        return sum(bool(PARSERS[role](translate(label, pattern, {}))) for label in labels)

    patterns = [None, "{code}:{label}", "{label}:{name}", "{code} - {label}", *_shared_words(labels)]
    return max(patterns, key=understood)


def _shared_words(labels: Sequence[str]) -> list[str]:
    """Patterns that drop the words with which all labels start, or that most have around their numbers."""
    numbered = list(filter(None, map(_NUMBERED.fullmatch, labels)))
    # Words around small whole numbers, as in "group 7", number the groups and do not give their ages.
    if all(match[2].isdecimal() and int(match[2]) < 40 for match in numbered):
        return []
    patterns = [re.sub(r"\w+$", "", os.path.commonprefix(list(labels))) + "{label}"]
    (before, after), count = Counter(match.group(1, 3) for match in numbered).most_common(1)[0]
    if count > len(labels) / 2:
        patterns.append(before + "{label}" + after)
    return patterns


def _are_mid_points(labels: Sequence[str]) -> bool:
    """Whether ages run as 2, 7, 12, ..., or as 60.5, 61.5, ..., which the lower bounds of groups never do."""
    if not all(re.fullmatch(r"[0-9]{1,3}([.,][05]0*)?", label) for label in labels):
        return False
    points = np.unique([float(label.replace(",", ".")) for label in labels])
    inner = points[points > 5][:-1]
    return len(inner) >= 3 and bool((inner % 1 == 0.5).all() or (inner % 5 == 2).all())


def guess_sex_codes(labels: Iterable[str], texts: list[str], file: str, remarks: list[str]) -> dict[str, str]:
    """What letters and numbers stand for. `texts` are their heading, and then the lines around the table."""
    heading = texts[0]
    legend = next((own for own in map(_legend, texts) if {"female", "male"} <= set(own.values())), None)
    spellings = {label: label.lower().removesuffix(".0") for label in labels}
    codes, special = set(spellings.values()), {}
    is_iberian = "sexo" in plain(heading).split() and "f" not in codes
    if legend and codes & set(legend) or len(re.findall(r"\b\d\b", heading)) >= 2:
        special = legend or _legend(heading)
    elif ("h" in codes and "f" not in codes) or (is_iberian and "v" in codes):
        special = {"m": "female", "v": "male"}  # mujeres or mulheres, beside hombres, homens or varones
    elif is_iberian and "m" in codes:
        remarks.append(f"{file}: the sex M was read as masculino. If it is mujer, say so with a label.")
    elif codes & {"1", "2"} and "0" not in codes:
        special = {"1": "male", "2": "female", "9": "total"}
        remarks.append(f"{file}: sex codes were read as in ISO 5218, 1 male and 2 female.")
    return {label: special[code] for label, code in spellings.items() if code in special}


def _legend(heading: str) -> dict[str, str]:
    """The codes that a heading explains, as in "Sex (1=female, 2=male)" or "Sex: men 0, women 1"."""
    words = plain(heading).split()
    positions = [at for at, word in enumerate(words) if len(word) == 1 and word.isdecimal()]
    # Each code follows its sex if a sex stands before the first code.
    step = -1 if positions and positions[0] > 0 and sex_of(words[positions[0] - 1]) else 1
    sexes = {words[at]: sex_of(words[at + step]) for at in positions if at + step < len(words)}
    return {code: sex for code, sex in sexes.items() if sex}


def guess_decimal(sheet: Sheet, columns: Sequence[int], counted: Sequence[int]) -> Decimal | Question:
    """The mark of the first number that can be read in only one way. `counted` may group their thousands."""
    cells, length = stacked(sheet.body[list(columns)]), len(sheet.body)
    decimal, first_unclear = _first_clear_mark(cells, sheet.grid.is_typed)
    if sheet.grid.is_typed:
        return decimal or "."
    # In a file separated by commas, the decimal mark is the point.
    if decimal is None and first_unclear is not None and sheet.grid.delimiter != ",":
        at, row = divmod(first_unclear, length)
        return _ambiguous(sheet, sheet.body.index[row], columns[at])
    decimal = decimal or "."
    first_rows = [row for number, row in sheet.grid.head.items() if number in sheet.body.index[:20]]
    for at in counted:
        if any(re.search(r"\d{4}|^0[.,]|[.,]\d\d?$", row[at]) for row in first_rows if at < len(row)):
            continue  # no column with grouped thousands has such a number
        first = _lost_thousands(cells.slice(columns.index(at) * length, length), decimal)
        if first is not None:
            return _ambiguous(sheet, sheet.body.index[first], at)
    return decimal


def _first_clear_mark(cells: pa.Array, is_typed: bool) -> tuple[Decimal | None, int | None]:
    """The first decimal mark that is certain, and the position of the first number such as 1.234."""
    first_unclear = None
    has_mark = pc.or_(pc.match_substring(cells, "."), pc.match_substring(cells, ","))
    for position in np.flatnonzero(has_mark).tolist():
        text = UNITS.sub("", cells[position].as_py())
        with_point, with_comma = is_number(text, "."), is_number(text, ",")
        if with_point != with_comma:
            return "." if with_point else ",", first_unclear
        if with_point and is_typed:
            break
        if with_point and first_unclear is None:
            first_unclear = position
    return None, first_unclear


def _lost_thousands(cells: pa.Array, decimal: str) -> int | None:
    """A column such as 678, 10.447, 1.234 may group thousands with the mark that others use for decimals."""
    marked_cells = cells.filter(pc.match_substring(cells, decimal))
    if len(marked_cells) < 3 or pc.any(pc.match_substring_regex(marked_cells, r"^\d+[.,]\d\d?$")).as_py():
        return None
    texts = {row: UNITS.sub("", cell) for row, cell in enumerate(cells.to_pylist())}
    numbers = {row: text for row, text in texts.items() if is_number(text, decimal)}
    marked = [row for row, text in numbers.items() if decimal in text]
    is_grouped = all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", numbers[row]) for row in marked)
    is_small = all((parse_number(text, decimal) or 0) < 1000 for text in numbers.values())
    return marked[0] if 3 <= len(marked) < len(numbers) and is_grouped and is_small else None


def _ambiguous(sheet: Sheet, row: int, column: int) -> Question:
    return Question(
        f"{sheet.locate(row, column)}: {sheet.body.at[row, column]!r} may hold a decimal mark or a thousands "
        "separator, and no other number settles it.",
        "Say which it is with --decimal.",
        [("decimal",)],
        [Cure(f"--decimal {mark}", {"decimal": mark}) for mark in ".,"],
    )


def guess_dates(cells: Iterable[str], place: str) -> str | Question | None:
    """How dates are written, unless their year comes first. Only a number above 12 shows the order."""
    texts = [without_time(cell) for cell in cells if re.search(r"\d", cell)]
    if texts and all(map(is_number, texts)) and all(re.fullmatch(r"\d{1,5}([.,]\d+)?", own) for own in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if ((numbers > 1500) & (numbers < 2200)).all() and (numbers % 1 > 0).any():
            return "years"
        if np.median(numbers) >= 10_000:
            return "excel"
        cause = f"{place}: dates such as {texts[0]!r} may be years, or a spreadsheet's serial numbers."
        return Question(cause, "Write them as 1960-03-25, or say which in a recipe.", [("dates",)])
    found = [match for text in texts if (match := YEAR_LAST.fullmatch(text))]
    day_first = next((match[0] for match in found if int(match[1]) > 12 >= int(match[2])), None)
    month_first = next((match[0] for match in found if int(match[2]) > 12 >= int(match[1])), None)
    # Nobody who writes dates with points puts the month first.
    found_unclear = (match[0] for match in found if int(match[1]) != int(match[2]) and "." not in match[0])
    unclear = next(found_unclear, None)
    if day_first and month_first:
        cause = f"{day_first!r} has its day first, and {month_first!r} its month"
    elif unclear and not (day_first or month_first):
        cause = f"{unclear!r} may have its day or its month first"
    else:
        return "mdy" if month_first else "dmy" if found else None
    advice = "Give --date-order dmy or mdy, or write dates as 1960-03-25."
    return Question(f"{place}: {cause}.", advice, [("dates",)])
