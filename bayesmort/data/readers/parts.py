"""Rows that share a region, sex, age and year, and differ in another column: causes, districts, classes."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmort.data.readers.advice import Cure, column_cure
from bayesmort.data.readers.columns import Columns
from bayesmort.data.readers.labels import code_of, parse_heading, parse_sex
from bayesmort.data.readers.numbers import decimal_mark, parse_numbers
from bayesmort.data.readers.rows import Keys
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import is_total
from bayesmort.data.selection import listing
from bayesmort.data.words import plain

# Their labels are alternatives, never parts of one count.
_VERSIONS = r"\b(variant|scenario|units?|source|version|revision|vintage|projection|estimate|method|freq)\b"
_CAUSES = r"caus[ae]|icd|ursache|orsak|oorzaak|diagnos|disease|cod\b"
_OF_EVERYTHING = "causes of death, persons, groups, categories, les, las, Todesursachen"
_PEOPLE = (
    r"marital|civil|familienstand|district|region|county|state|municip|kommun|provin|kreis|area|sex|gender"
    r"|educat|race|ethnic|citizen|national|smok|class|cohort"
)
_MOST_CLASSES = 1000


def names_causes(heading: str) -> bool:
    """Whether a column divides deaths by cause, and so leaves the population undivided."""
    return re.search(_CAUSES, plain(heading)) is not None


def names_people(heading: str) -> bool:
    """Whether a column is known to divide the population itself."""
    return re.search(_PEOPLE, plain(heading)) is not None


def without_totals(sheet: Sheet, columns: Columns, remarks: list[str]) -> Sheet:
    """A column to sum over may hold its own total, which then stands for the sum."""
    for column in columns.summed:
        if total := total_label(sheet, columns, column):
            remarks.append(
                f"{sheet.file}: {total!r} is already the sum over {sheet.heading(column)}, and was used."
            )
            sheet = replace(sheet, body=sheet.body[sheet.body[column] == total])
    return sheet


def total_label(sheet: Sheet, columns: Columns, column: int) -> str | None:
    """The label that holds the sum of the others: by its name, or by its numbers."""
    labels = sheet.body[column]
    distinct = list(labels.unique())
    if len(distinct) < 2:
        return None
    counted = [at for at, heading in columns.values.items() if heading.quantity == "deaths"] or list(
        columns.values
    )
    counted = counted[:: len(counted) // 5 + 1]
    decimal = decimal_mark(sheet, counted)
    counts = np.nansum([parse_numbers(sheet, at, decimal) for at in counted], axis=0)
    sums = pd.Series(counts).groupby(labels.to_numpy()).sum()
    largest = str(sums.idxmax())
    # "All cancers" is a total too, but not of everything.
    of_what = [word for word in plain(code_of(largest)).split() if not is_total(word)]
    heading = plain(f"{sheet.header[column]} {_OF_EVERYTHING}")
    if is_total(code_of(largest)) and all(word[:4] in heading for word in of_what):
        return largest
    if parse_heading(sheet.header[column]).key == "sex" and parse_sex(largest) == "total":
        return largest
    # Each level of a hierarchy, such as counties and municipalities, adds up to the whole once more.
    if len(distinct) > 2 and (sums == sums.max()).sum() == 1:
        levels = sums.sum() / sums.max()
        if levels > 1.5 and abs(levels - round(levels)) < 1e-4:
            return largest
    return None


def cures_for_parts(sheet: Sheet, columns: Columns, column: int, are_counts: bool) -> list[Cure]:
    """Flags for rows that differ only in this column. None of them discards part of a count."""
    heading = sheet.heading(column)

    def only(label: str) -> Cure:
        return Cure(f"--where '{heading}={label}'", {"where": {heading: label}})

    labels = list(sheet.body[column].unique())
    if not are_counts or re.search(_VERSIONS, plain(heading)):
        return [only(label) for label in sorted(labels, key=lambda label: not is_total(label))[:3]]
    if total := total_label(sheet, columns, column):
        return [only(total)]
    summed = Cure(f"--sum-over {shlex.quote(heading)}", {"sum_over": (heading,)})
    apart = "region" not in columns.keys and not names_causes(heading)
    return [summed, *[column_cure("region", heading)] * apart]


def keep_apart(sheet: Sheet, columns: Columns, keys: Keys, remarks: list[str]) -> NDArray[np.object_] | None:
    """For rates, which cannot be summed: a name for each row's class, if other columns tell classes apart.

    Those columns become `columns.classes`.
    """
    cells = pd.DataFrame({name: key.codes for name, key in keys.present().items()}, sheet.body.index)
    if not (keys.age or keys.year) or "cohort" in columns.keys or not cells.duplicated().any():
        return None
    # The same rates given twice are no class of their own.
    distinct = ~pd.concat([cells, sheet.body[list(columns.values)]], axis=1).duplicated()
    clashing = cells[distinct].duplicated().reindex(cells.index, fill_value=False)
    if keys.region:
        clashing = clashing.groupby(keys.region.codes).transform("any")
    elif clashing.any():
        clashing[:] = True
    chosen: list[int] = []
    body, left = sheet.body[clashing & distinct], cells[clashing & distinct]
    for column in sorted(columns.others(sheet), key=lambda at: body[at].nunique()):
        sizes = sheet.body.loc[clashing, column].value_counts()
        is_class = 1 < len(sizes) <= _MOST_CLASSES and sizes.min() >= max(2, sizes.max() / 20)
        wider = left.assign(**{f"column{column}": body[column]})
        if is_class and wider.duplicated().sum() < left.duplicated().sum():
            chosen, left = [*chosen, column], wider
    if not chosen or left.duplicated().any():
        return None
    columns.classes = tuple(chosen)
    names = [f"{sheet.heading(column)}=" + sheet.body[column].str.removesuffix(".0") for column in chosen]
    joined = names[0].str.cat(names[1:], sep=" ") if len(names) > 1 else names[0]
    remarks.append(
        f"{sheet.file}: its rates differ by {' and '.join(map(sheet.heading, chosen))}, so "
        f"{listing(joined[clashing], 4)} were kept apart as regions."
    )
    return joined.where(clashing, "").to_numpy(object)
