"""Bring tables made for the eye to one shape: a row of keys for every row of numbers."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags
from bayesmort.data.readers.columns import Columns
from bayesmort.data.readers.headers import PACKED
from bayesmort.data.readers.labels import parse_heading, parse_period, parse_sex, years_in
from bayesmort.data.readers.numbers import are_numbers
from bayesmort.data.readers.sheet import TEXT, Sheet
from bayesmort.data.readers.vocabulary import sex_in


def separate(sheet: Sheet) -> list[Sheet]:
    """Tables that stand side by side, each with key columns of its own, as a sheet each."""
    sheet = _unpack_keys(sheet)
    again = next((label for at, label in enumerate(sheet.header) if _differs_again(sheet, at)), None)
    if again is None:
        return [sheet]
    starts = [at for at, label in enumerate(sheet.header) if label == again]
    # Other keys may stand before that one in every block.
    while starts[0] and all(parse_heading(sheet.header[start - 1]).key for start in starts):
        starts = [start - 1 for start in starts]
    shared = list(range(starts[0]))
    blocks = [
        shared + list(range(*ends))
        for ends in pairwise([*starts, len(sheet.header)])
        if ends[1] > ends[0] + 1
    ]
    return [_with_columns(sheet, block) for block in blocks] or [sheet]


def _differs_again(sheet: Sheet, column: int) -> bool:
    """Whether a key column repeats an earlier one's heading with other labels."""
    label = sheet.header[column]
    first = sheet.header.index(label)
    return (
        first < column and bool(parse_heading(label).key) and not sheet.body[first].equals(sheet.body[column])
    )


def _with_columns(sheet: Sheet, columns: list[int]) -> Sheet:
    tiers = [[tier[column] for column in columns] for tier in sheet.tiers]
    return replace(sheet, tiers=tiers, body=sheet.body[columns].set_axis(range(len(columns)), axis=1))


def _unpack_keys(sheet: Sheet) -> Sheet:
    packed = next((at for at, cell in enumerate(sheet.header) if PACKED.fullmatch(cell)), None)
    if packed is None or sheet.body.empty:
        return sheet
    names = sheet.header[packed].split(",")
    parts = (
        sheet.body[packed].str.split(",", n=len(names) - 1, expand=True).reindex(columns=range(len(names)))
    )
    body = pd.concat(
        [parts.astype(TEXT).fillna(""), sheet.body.drop(columns=packed)], axis=1, ignore_index=True
    )
    return replace(sheet, tiers=[names + sheet.header[:packed] + sheet.header[packed + 1 :]], body=body)


def has_numbers(body: pd.DataFrame, columns: Columns) -> Flags:
    """The rows with a number in some column of values."""
    first, *others = columns.values
    found = np.array(are_numbers(body[first]))
    if others and not found.all():
        rest = body.loc[~found, others]
        cells = pd.concat([rest[column] for column in others], ignore_index=True)
        found[~found] = are_numbers(cells).reshape(len(others), -1).any(axis=0)
    return found


def repeat_labels(sheet: Sheet, columns: Columns) -> Sheet:
    """Fill the columns whose labels are written once, on or above the first row that they hold for."""
    body = sheet.body
    unheaded = [at for at in columns.others(sheet) if at < min(columns.values)]
    labelled = sorted({*columns.keys.values(), *columns.summed, *unheaded})
    if not any(
        0.25 < (body[column] == "").to_numpy(bool).sum() / (len(body) or 1) < 1 for column in labelled
    ):
        return sheet
    data = np.logical_or.reduce([(body[column] != "").to_numpy(bool) for column in columns.values])
    body = body.copy()
    run = np.zeros(len(body), int)  # numbers the runs of equal labels in the columns to the left
    for column in labelled if data.any() else []:
        labels = body[column].to_numpy(object)
        filled = pd.Series(labels).mask(labels == "").groupby(run).ffill().fillna("").to_numpy(object)
        written, runs = labels[data], run[data]
        again = (written[1:] != "") & (written[1:] == written[:-1]) & (runs[1:] == runs[:-1])
        unrepeated = (written != "").mean() < 0.7 and not again.any() and filled[data][0]
        if unrepeated:
            labels = np.where(data, filled, labels)
            body[column] = pd.Series(labels, body.index, TEXT)
        if unrepeated or column in columns.keys.values():
            present = pd.Series(labels).mask((labels == "") & ~data).ffill().fillna("").to_numpy(object)
            run = np.cumsum(np.append(False, (present[1:] != present[:-1]) | (run[1:] != run[:-1])))
    return replace(sheet, body=body)


def name_sections(sheet: Sheet, columns: Columns, remarks: list[str]) -> Sheet:
    """Tables one below another, each under a line that gives its sex, year or region, get that key.

    The key is added to `columns`.
    """
    lacking = [key for key in ("sex", "year", "region") if not columns.has(key)]
    if not lacking or not {"age", "year"} & set(columns.keys):
        return sheet
    if not (sheet.body[max(columns.values)].iloc[:-1] == "").any():
        return sheet
    data = pd.Series(has_numbers(sheet.body, columns), sheet.body.index)
    if not data.any():
        return sheet
    between = sheet.body[~data].loc[: data[data].index[-1]]
    lines = {row: [cell for cell in cells if cell] for row, *cells in between.itertuples()}
    above = [[cell for cell in row if cell] for row in sheet.title]
    for key in lacking:
        said = {row: _said(key, cells) for row, cells in lines.items()}
        if key == "region":
            # Any words may be a region, so they count only right above the numbers, and never in the title.
            said = {row: name for row, name in said.items() if _leads_to_data(row, lines, data)}
            above = []
        labels = pd.Series(said, dtype=object).reindex(data.index)
        first = next(filter(None, (_said(key, cells) for cells in reversed(above))), None)
        labels = labels.ffill().where(lambda filled: filled.notna(), first)
        sections = labels[data].nunique()
        restarts = key != "region" or sheet.body.loc[data, list(columns.keys.values())].duplicated().any()
        if (
            restarts
            and labels[data].notna().all()
            and any(said.values())
            and (sections > 1 or not (first or key == "region"))
        ):
            position = len(sheet.header)
            body = sheet.body.rename(columns=lambda at, position=position: at + (at >= position))
            body.insert(position, position, labels.fillna("").astype(TEXT))
            tiers = [
                [*tier, "" if level else f"{key} of the section"] for level, tier in enumerate(sheet.tiers)
            ]
            sheet, columns.keys[key] = replace(sheet, tiers=tiers, body=body), position
            remarks.append(f"{sheet.file}: the {key} of each part of the table is from the line above it.")
    return sheet


def _leads_to_data(row: int, lines: dict[int, list[str]], data: pd.Series) -> bool:
    """Whether the next line holds numbers, or names a sex or a year."""
    following = lines.get(row + 1, [])
    return bool(data.get(row + 1, False) or _said("sex", following) or _said("year", following))


def _said(key: str, cells: list[str]) -> str | None:
    """The sex, year or region that a line of one or two cells gives."""
    line = " ".join(cells)
    if not 0 < len(cells) <= 2:
        return None
    if key == "region":
        is_name = (
            len(cells) == 1 and len(line) <= 40 and not parse_heading(line).holds_values and ":" not in line
        )
        return line if is_name and not (sex_in(line) or years_in(line)) else None
    if key == "sex":
        return parse_sex(line) or sex_in(line)
    years = years_in(line)
    return line if parse_period(line) else str(years[0]) if len(years) == 1 else None
