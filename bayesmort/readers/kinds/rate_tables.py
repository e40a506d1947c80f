"""An actuary's published tables by age: base tables of q, and scales of improvement."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.selection import Selection, listing
from bayesmort.errors import DataError
from bayesmort.readers.checks.actuarial import check_base_table, check_scale
from bayesmort.readers.kinds.mortality.assembly import assemble
from bayesmort.readers.options import ReadOptions
from bayesmort.readers.questions import Question, Setting
from bayesmort.readers.recipes.blocks import Block
from bayesmort.readers.spelling.periods import settle_periods
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

_UNDATED = 0
_MOST_LISTED = 30


def base_table_rows(
    blocks: Sequence[Block], source: str, options: ReadOptions, remarks: list[str]
) -> tuple[pd.DataFrame, list[Block]]:
    """sex, year or year_of_birth, duration, age, age_width and q, and the blocks that they come from."""
    held = {block.quantity for block in blocks}
    preferred = [own for block in blocks for own in block.table.recipe.prefer or ()]
    quantity = next(
        (own for own in (*preferred, "q", "lx", "p", "m") if own in held & {"q", "lx", "p", "m"}), None
    )
    if "deaths" in held and len(held) > 1 and not held & {"q", "lx"}:
        grid, exposure_type, used = assemble(
            blocks, [], source, replace(options, selection=Selection()), remarks
        )
        data = MortalityData(grid, source, exposure_type)
        if len(set(grid["region"].values)) > 1:
            raise Question(
                f"{source} holds several regions.", "Keep one, with a recipe's where.", [("where", "region")]
            )
        rates = data.central_rates().to_dataframe("value").reset_index().dropna(subset="value")
        rows = rates.assign(
            width=grid["age_width"].sel(age=rates["age"].values).values, duration=np.nan, span=1
        )
        rows, quantity = _in_years(rows, used, source, options, remarks), "m"
    else:
        _require(quantity, blocks, source, "probabilities of dying")
        rows, used = _one_table(
            [block for block in blocks if block.quantity == quantity], source, options, remarks
        )
    if rows["duration"].notna().all():
        raise DataError(
            f"{source} has only select rates, and no table by attained age, which a base table is."
        )
    parts = [_probabilities(own, str(quantity), used[0]) for _, own in _by_table(rows)]
    rows = pd.concat(parts).dropna(subset="value")
    for (sex, _, duration), own in _by_table(rows):
        if np.isnan(duration):
            check_base_table(own, used[0].table.grid.described, sex)
    return _tidy(rows, "q", used), used


def scale_rows(
    blocks: Sequence[Block], source: str, options: ReadOptions, remarks: list[str]
) -> tuple[pd.DataFrame, list[Block]]:
    """sex, year, age, age_width and improvement, and the blocks that they come from."""
    own = [block for block in blocks if block.quantity == "improvement"]
    _require(own, blocks, source, "rates of improvement")
    rows, used = _one_table(own, source, options, remarks)
    check_scale(rows, used[0].table.grid.described)
    return _tidy(rows.fillna({"width": 1}), "improvement", used), used


def _require(found: object, blocks: Sequence[Block], source: str, wanted: str) -> None:
    if not found:
        held = listing(
            repr(block.table.recipe.quantity)
            if block.quantity == "improvement" and block.table.recipe.quantity
            else DESCRIPTIONS.get(block.quantity, block.quantity)
            for block in blocks
        )  # fmt: skip
        name = blocks[0].table.grid.described if blocks else source
        raise Question(f"{name} holds {held or 'no values'}, not {wanted}.", settings=[("quantity",)])


def _by_table(rows: pd.DataFrame) -> "pd.api.typing.DataFrameGroupBy":
    return rows.sort_values("age", kind="stable").groupby(["sex", "year", "duration"], dropna=False)


def _one_table(
    blocks: Sequence[Block], source: str, options: ReadOptions, remarks: list[str]
) -> tuple[pd.DataFrame, list[Block]]:
    """The cells, if the blocks hold one table for each sex. Of several, it asks which."""
    sexes = {block.heading.sex for block in blocks}
    if (wanted := options.selection.sexes) and len(sexes) > 1:
        if not sexes & set(wanted):
            raise DataError(
                f"{source} has no table for {listing(wanted)}: it has {listing(sorted(map(str, sexes)))}."
            )
        blocks = [block for block in blocks if block.heading.sex in wanted]
    periods = settle_periods({period for block in blocks for period in block.table.periods}, source, remarks)
    frames = [
        pd.DataFrame(block.cells(periods)).assign(
            sex=block.heading.sex or "", duration=block.heading.duration, block=number
        )
        for number, block in enumerate(blocks)
    ]
    cells = pd.concat(frames, ignore_index=True).astype({"duration": float})
    rows = _in_years(cells.dropna(subset="value"), blocks, source, options, remarks)
    # A triangle of generations or of durations has empty corners, but a plain table should have none.
    empty = cells[cells["value"].isna() & cells["duration"].isna() & cells["block"].isin(rows["block"])]
    if len(empty) and not blocks[0].table.recipe.year_of_birth:
        remarks.append(f"{source} has no value at the ages {listing(empty['age'], 6)}.")
    ultimate = rows[rows["duration"].isna()].drop_duplicates(["sex", "year", "block"])
    has_undated = (ultimate["year"] == _UNDATED).groupby(ultimate["sex"]).transform("any")
    several = ultimate["block"].groupby(ultimate["sex"]).transform("nunique") > 1
    if (ultimate.duplicated(["sex", "year"]) | (has_undated & several)).any():
        raise _which([blocks[number] for number in ultimate["block"].unique()], source)
    keys = ["sex", "year", "age", "duration"]
    if (twice := rows[rows.duplicated(keys)]).size:
        block, age = blocks[twice["block"].iloc[0]], twice["age"].iloc[0]
        cause = f"{block.table.grid.place} has age {age} twice for {block.heading.sex or 'one sex'}."
        raise Question(cause, "Keep one table a sex, or choose its rows in a recipe.", [("rows",)])
    return rows, [blocks[number] for number in rows["block"].unique()]


def _in_years(
    rows: pd.DataFrame, blocks: Sequence[Block], source: str, options: ReadOptions, remarks: list[str]
) -> pd.DataFrame:
    """The rows of the calendar years asked for. The user's year outranks one that only a heading gives."""
    if rows.empty:
        raise DataError(f"{source} has no values.")
    asked, years = options.selection.years, sorted(set(rows["year"]) - {_UNDATED})
    if not (asked and years) or blocks[0].table.recipe.year_of_birth:
        return rows
    inside = (rows["year"] + rows["span"] > asked[0]) & (rows["year"] <= asked[1])
    if inside.any():
        return rows[inside | (rows["year"] == _UNDATED)]
    if len(years) > 2 or any(
        "year" in block.table.keys or block.table.columns[block.column].year for block in blocks
    ):
        raise DataError(f"{source} has no rates for {asked[0]}: it covers {listing(years, 8)}.")
    remarks.append(f"{source} is dated {listing(years)}, and is taken for {asked[0]}, as asked.")
    return rows.assign(year=_UNDATED)


def _which(blocks: Sequence[Block], source: str) -> Question:
    """The question that lists the tables of a file."""
    lines, table = [], blocks[0].table
    by_sheet = len({block.table.grid for block in blocks}) > 1
    for block in blocks[:_MOST_LISTED]:
        grid, ages, values = block.table.grid, block.table.ages[0][block.rows], block.values()
        near = np.where(np.isnan(values), np.inf, np.abs(ages - 65)).argmin()
        described = grid.titled("Table Description")
        name = f"{grid.name} {described[:150]}" if by_sheet else f"column {block.column + 1}"
        about = [
            block.table.sheet.header[block.column] * (not by_sheet),
            block.heading.group,
            block.heading.sex,
        ]
        lines.append(f"  {name}: {listing(filter(None, about))} ({values[near]:g} at age {ages[near]})")
    role = "-".join(filter(None, [blocks[0].quantity, blocks[0].heading.sex]))
    setting: Setting
    if by_sheet:
        advice, setting = "Choose with --sheet NUMBER or NAME.", ("sheets",)
    elif (
        len({block.column for block in blocks}) > len({block.heading.sex for block in blocks})
        or "region" not in table.labels
    ):
        advice, setting = (
            f"Choose each sex's with --column, as in {shlex.quote(f'{role}=column {blocks[0].column + 1}')}.",
            ("use",),
        )
    else:
        advice, setting = (
            "Choose the region in a recipe.",
            ("where", table.sheet.name(table.having("region")[0])),
        )
    return Question("\n".join([f"{source} holds several tables:", *lines, advice]), settings=[setting])


def _probabilities(rows: pd.DataFrame, quantity: str, block: Block) -> pd.DataFrame:
    """One table's values as q, each with the width of its ages."""
    ages, values, widths = (rows[name].to_numpy(float) for name in ("age", "value", "width"))
    steps, recipe = np.diff(ages), block.table.recipe
    is_stepped = len(steps) > 1 and np.median(steps) > 1 and np.isnan(widths[:-1]).all()
    if quantity == "lx":
        if (rises := np.diff(values) > 0).any():
            raise DataError(
                f"{block.table.grid.described}: its survivors rise at age {ages[1:][rises][0]:.0f}."
            )
        with np.errstate(all="ignore"):
            return rows.assign(
                value=1 - np.append(values[1:], np.nan) / values, width=np.append(steps, np.inf)
            )
    q = 1 - values if quantity == "p" else values
    q_per = recipe.q_per or (
        "group"
        if not is_stepped or ages[:3].tolist() == [0, 1, 5] or (q[:-1][ages[:-1] <= 85] > 0.3).any()
        else None
    )
    if q_per is None and quantity != "m" and rows["duration"].isna().all():
        cause = f"{block.table.grid.place} has q only at the ages {listing(ages.astype(int), 4)}."
        raise Question(
            cause, "Label groups as 60-64, or say in a recipe whether each q is for a year.", [("q_per",)]
        )
    if is_stepped and q_per == "year" and quantity != "m":
        singles = np.arange(ages[0], ages[-1] + 1)
        between = np.exp(np.interp(singles, ages, np.log(np.maximum(q, 1e-9))))
        between[np.isin(singles, ages)] = q
        return rows.iloc[[0] * len(singles)].assign(age=singles.astype(int), width=1.0, value=between)
    is_grouped = is_stepped and (q_per == "group" or quantity == "m")
    widths = np.where(np.isnan(widths), np.append(steps, steps[-1:]) if is_grouped else 1, widths)
    if quantity == "m":
        q = np.where(widths == 1, values / (1 + values / 2), -np.expm1(-np.minimum(widths, 1e9) * values))
    elif q_per == "year":
        q = np.where(np.isfinite(widths), 1 - (1 - q) ** widths, q)
    return rows.assign(value=q, width=widths)


def _tidy(rows: pd.DataFrame, name: str, blocks: Sequence[Block]) -> pd.DataFrame:
    """The columns that say something, under their own names."""
    rows = rows.assign(
        sex=rows["sex"].mask(rows["sex"] == ""), year=rows["year"].mask(rows["year"] == _UNDATED)
    )
    rows = rows[["sex", "year", "duration", "age", "width", "value"]].astype(
        {"year": "Int64", "duration": "Int64"}
    )
    names = {"width": "age_width", "value": name} | (
        {"year": "year_of_birth"} if blocks[0].table.recipe.year_of_birth else {}
    )
    rows = rows.sort_values(list(rows)[:4]).dropna(axis=1, how="all").rename(columns=names)
    return rows.reset_index(drop=True)
