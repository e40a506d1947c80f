"""Rows that share a region, sex, age and year, and differ in another column: causes, districts, classes."""

import shlex

import numpy as np
import pandas as pd

from bayesmort.data.grid import Integers
from bayesmort.data.words import plain
from bayesmort.readers.questions import Cure, Setting, column_cure
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import parse_sex
from bayesmort.readers.spelling.vocabulary import is_total, mentions

SUMMED = ("sum", "cohort", "elapsed")  # the roles whose rows add up to one count
_OF_EVERYTHING = "causes of death, persons, groups, categories, les, las, Todesursachen"


def part_numbers(table: KeyedRows, by_cause: bool = True) -> Integers:
    """A number for each row's combination of labels in the summed columns, with or without causes."""
    summed = table.having(*SUMMED)
    columns = [at for at in summed if by_cause or not mentions("causes", table.sheet.heading(at))]
    if not columns:
        return np.zeros(len(table.body), np.int32)  # type: ignore[return-value]
    return table.body.groupby(columns, sort=False).ngroup().to_numpy()


def total_label(table: KeyedRows, column: int) -> str | None:
    """The label that holds the sum of the others: by its name, or by its numbers."""
    deaths = [at for at, heading in table.values.items() if heading.quantity == "deaths"]
    counted = deaths or list(table.values)
    counts = np.nansum([table.parse(table.body[at])[0] for at in counted[:: len(counted) // 5 + 1]], axis=0)
    sums = pd.Series(counts).groupby(table.body[column].to_numpy()).sum()
    if len(sums) < 2:
        return None
    largest, heading = str(sums.idxmax()), table.sheet.heading(column)
    name = largest.rpartition(":")[2]
    # "All cancers" is a total too, but not of everything.
    of_what = [word for word in plain(name).split() if not is_total(word)]
    if is_total(name) and all(word[:4] in plain(f"{heading} {_OF_EVERYTHING}") for word in of_what):
        return largest
    if parse_heading(heading).key == "sex" and parse_sex(name) == "total":
        return largest
    # Each level of a hierarchy, such as counties and municipalities, adds up to the whole once more.
    levels = sums.sum() / sums.max() if len(sums) > 2 and (sums == sums.max()).sum() == 1 else 1
    return largest if levels > 1.5 and abs(levels - round(levels)) < 1e-4 else None


def cures_for_parts(table: KeyedRows, column: int, are_counts: bool) -> tuple[list[Cure], Setting]:
    """Flags, and the recipe's line, for rows that differ only in this column. No flag loses a part."""
    heading = table.sheet.name(column)
    if not are_counts or mentions("versions", heading):
        labels = sorted(table.body[column].unique(), key=lambda label: not is_total(label))[:3]
        return [_keeping(heading, label) for label in labels], ("where", heading)
    total = total_label(table, column)
    if total:
        return [_keeping(heading, total)], ("where", heading)
    cures = [Cure(f"--sum-over {shlex.quote(heading)}", {"sum_over": (heading,)})]
    if "region" not in table.keys and not mentions("causes", heading):
        cures.append(column_cure("region", heading))
    return cures, ("columns", heading)


def _keeping(heading: str, label: str) -> Cure:
    return Cure(f"--where '{heading}={label}'", {"where": {heading: label}})
