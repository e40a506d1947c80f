"""An actuary's published tables by age: base tables of q, and scales of improvement."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats
from bayesmort.data.mortality import MortalityData
from bayesmort.data.selection import Selection, listing
from bayesmort.errors import DataError
from bayesmort.readers.checks.actuarial import LARGEST_IMPROVEMENT, check_base_table, check_scale
from bayesmort.readers.derivation import probabilities_from_deaths
from bayesmort.readers.kinds.mortality.assembly import assemble
from bayesmort.readers.options import Request
from bayesmort.readers.questions import Question, Setting
from bayesmort.readers.recipes.blocks import ValueBlock
from bayesmort.readers.recipes.recipe import IGNORE
from bayesmort.readers.spelling.periods import settle_periods
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

_UNDATED = 0
_MOST_LISTED = 30
_SOURCES_OF_Q = ("q", "lx", "p", "m")  # best first
_LOWEST_FOR_A_GROUP, _HIGHEST_FOR_A_YEAR = 0.1, 0.3  # of q at ages 70-85
_LAST_FAMILIAR_YEAR = 2050  # later rates are projected, and may be lower than any that people have had


def base_table_rows(blocks: Sequence[ValueBlock], request: Request) -> tuple[pd.DataFrame, list[ValueBlock]]:
    """sex, year or year_of_birth, duration, age, age_width and q, and the blocks that they come from."""
    held = {block.quantity for block in blocks}
    if "deaths" in held and len(held) > 1 and not held & {"q", "lx"}:
        quantity = "m"
        rows, used = _rates_from_counts(blocks, request)
    else:
        preferred = [name for block in blocks for name in block.table.recipe.prefer or ()]
        usable = [name for name in (*preferred, *_SOURCES_OF_Q) if name in held and name in _SOURCES_OF_Q]
        usable += held & {"dx"}
        if not usable:
            raise _something_else(blocks, request.source, "probabilities of dying")
        quantity = usable[0]
        chosen = [block for block in blocks if block.quantity == quantity]
        rows, used = _one_table(chosen, request)
    if rows["duration"].notna().all():
        table = used[0].table
        cause = f"{request.source} has only select rates, and no table by attained age."
        settings = [("columns", table.sheet.name(at)) for at in table.having("duration")]
        raise Question(cause, settings=settings)
    tables = rows.sort_values("age", kind="stable").groupby(["sex", "year", "duration"], dropna=False)
    rows = pd.concat([_probabilities(table, quantity, used[0]) for _, table in tables]).dropna(subset="value")
    _check_each_table(rows, used[0].table.grid.described)
    return _tidy(rows, "q", used[0]), used


def scale_rows(blocks: Sequence[ValueBlock], request: Request) -> tuple[pd.DataFrame, list[ValueBlock]]:
    """sex, year, age, age_width and improvement, and the blocks that they come from."""
    chosen = [block for block in blocks if block.quantity == "improvement"]
    if not chosen:
        raise _something_else(blocks, request.source, "rates of improvement")
    rows, used = _one_table(chosen, request)
    rows = rows.assign(value=_as_falls(rows, used[0]), width=rows["width"].fillna(1)).dropna(subset="value")
    if rows.empty:
        raise DataError(f"{request.source} needs two successive years, as its falls are cumulative.")
    check_scale(rows, used[0].table.grid.described)
    return _tidy(rows, "improvement", used[0]), used


def _as_falls(rows: pd.DataFrame, block: ValueBlock) -> pd.Series:
    """Yearly falls in mortality, from a scale that may give changes (-0.01), factors (0.99) or sums."""
    values, written_as = rows["value"], block.table.recipe.improvement_as
    if written_as in ("cumulative", "cumulative-factor"):
        rows = rows.assign(value=1 - values if written_as == "cumulative" else values)
        earlier = rows.sort_values("year").groupby(["sex", "age"])[["year", "value"]].shift()
        return 1 - (rows["value"] / earlier["value"]) ** (1 / (rows["year"] - earlier["year"]))
    if written_as == "change":
        return 0 - values  # which, unlike -values, leaves no negative zero
    if written_as == "factor":
        return 1 - values
    doubt = None
    if (values < 0).sum() > 4 * (values > 0).sum():
        doubt = "its values are mostly negative, so mortality rises, or they are changes and not falls"
    elif values.min() > LARGEST_IMPROVEMENT and 0.9 < values.max() < 1.05 and values.nunique() > 1:
        doubt = "its values are near 1, as factors are"
    if doubt and written_as is None:
        cause = f"{block.table.grid.described}: {doubt}."
        raise Question(cause, "Say what they are in a recipe.", [("improvement_as",)])
    return values


def _something_else(blocks: Sequence[ValueBlock], source: str, wanted: str) -> Question:
    """The refusal of a file that holds other quantities, with the lines of its recipe that say so."""
    held = []
    settings: list[Setting] = []
    for block in blocks:
        table = block.table
        if block.quantity == "improvement" and table.recipe.quantity:
            held.append(repr(table.recipe.quantity))  # in the publisher's own words
        else:
            held.append(DESCRIPTIONS.get(block.quantity, block.quantity))
        has_role = table.columns[block.column].role != "value"
        name = table.sheet.name(block.column)
        settings.append(("columns", name) if has_role and name in table.recipe.columns else ("quantity",))
    place = blocks[0].table.grid.described if blocks else source
    cause = f"{place} holds {listing(held) or 'no values'}, not {wanted}."
    return Question(cause, settings=settings or [("quantity",)])


def _rates_from_counts(
    blocks: Sequence[ValueBlock], request: Request
) -> tuple[pd.DataFrame, list[ValueBlock]]:
    """The central rates of one region's deaths and exposures."""
    source, whole = request.source, replace(request.options, selection=Selection())
    grid, exposure_type, used = assemble(blocks, [], request._replace(options=whole))
    if len(set(grid["region"].values)) > 1:
        cause = f"{source} holds several regions."
        raise Question(cause, "Keep one, with a recipe's where.", [("where", "region")])
    rates = MortalityData(grid, source, exposure_type).central_rates()
    rows = rates.to_dataframe("value").reset_index().dropna(subset="value")
    widths = grid["age_width"].sel(age=rows["age"].values).values
    rows = rows.assign(width=widths, duration=np.nan, span=1)
    return _in_years(rows, used, request), used


def _check_each_table(rows: pd.DataFrame, name: str) -> None:
    """Check each sex's ultimate rates. Of a projection's distant years, ask only that q stay in 0-1."""
    for sex, of_sex in rows[rows["duration"].isna()].groupby("sex"):
        last_checked = max(of_sex["year"].min(), _LAST_FAMILIAR_YEAR)
        for year, table in of_sex.groupby("year"):
            if year <= last_checked or not table["value"].between(0, 1).all():
                check_base_table(table, name, str(sex))


def _one_table(blocks: Sequence[ValueBlock], request: Request) -> tuple[pd.DataFrame, list[ValueBlock]]:
    """The cells, if the blocks hold one table for each sex. Of several, it asks which."""
    source, options, remarks = request
    sexes, wanted = {block.heading.sex for block in blocks}, options.selection.sexes
    if wanted and len(sexes) > 1:
        blocks = [block for block in blocks if block.heading.sex in wanted]
        if not blocks:
            present = listing(sorted(map(str, sexes)))
            raise DataError(f"{source} has no table for {listing(wanted)}: it has {present}.")
    periods = settle_periods({period for block in blocks for period in block.table.periods}, source, remarks)
    frames = []
    for at, block in enumerate(blocks):
        keys = {"sex": block.heading.sex or "", "duration": block.heading.duration, "block": at}
        frames.append(pd.DataFrame(block.cells(periods)).assign(**keys))
    cells = pd.concat(frames).rename_axis("position").reset_index().astype({"duration": float})
    rows = _in_years(cells.dropna(subset="value"), blocks, request)

    for sex in sorted(set(cells["sex"]) - set(cells.dropna(subset="value")["sex"]) - {""}):
        remarks.append(f"{source} has no values for {sex}.")
    # A triangle of generations or of durations has empty corners, but a plain table should have none.
    is_empty = cells["value"].isna() & cells["duration"].isna() & cells["block"].isin(rows["block"])
    if is_empty.any() and not blocks[0].table.recipe.year_of_birth:
        remarks.append(f"{source} has no value at the ages {listing(cells['age'][is_empty], 6)}.")
    ultimate = rows[rows["duration"].isna()]
    if _are_several(ultimate, blocks):
        raise _which(ultimate, blocks, source)
    repeated = rows[rows.duplicated(["sex", "year", "age", "duration"], keep=False)]
    if len(repeated):
        raise _which_rows(repeated, blocks[repeated["block"].iloc[0]])
    return rows, [blocks[number] for number in rows["block"].unique()]


def _are_several(rows: pd.DataFrame, blocks: Sequence[ValueBlock]) -> bool:
    """Whether one sex has rival tables. Columns with one heading and other ages are a table folded to fit."""
    names = []
    for block in blocks:
        names_ages = block.heading.age or block.table.columns[block.column].shift is not None
        heading = "" if names_ages else block.table.sheet.header[block.column]
        names.append(f"{block.table.grid.place} {block.heading.group} {heading}")
    rows = rows.assign(name=np.array(names)[rows["block"]])
    for _, of_sex in rows.groupby("sex"):
        # A table without a year is a rival to that of every year.
        if (of_sex["year"] == _UNDATED).any():
            of_sex = of_sex.assign(year=_UNDATED)
        if (of_sex.groupby("year")["name"].nunique() > 1).any():
            return True
        if (of_sex.groupby(["year", "age"])["block"].nunique() > 1).any():
            return True
    return False


def _in_years(rows: pd.DataFrame, blocks: Sequence[ValueBlock], request: Request) -> pd.DataFrame:
    """The rows of the calendar years asked for. The user's year outranks one that only a title gives."""
    source, options, remarks = request
    if rows.empty:
        raise DataError(f"{source} has no values.")
    asked, years = options.selection.years, sorted(set(rows["year"]) - {_UNDATED})
    if not asked or not years or blocks[0].table.recipe.year_of_birth:
        return rows
    inside = (rows["year"] + rows["span"] > asked[0]) & (rows["year"] <= asked[1])
    if inside.any():
        return rows[inside | (rows["year"] == _UNDATED)]
    has_own_years = any("year" in own.table.keys or own.table.columns[own.column].year for own in blocks)
    if len(years) > 2 or has_own_years:
        raise DataError(f"{source} has no rates for {asked[0]}: it covers {listing(years, 8)}.")
    remarks.append(f"{source} is dated {listing(years)}, and is taken for {asked[0]}, as asked.")
    return rows.assign(year=_UNDATED)


def _which(rows: pd.DataFrame, blocks: Sequence[ValueBlock], source: str) -> Question:
    """The question that lists the tables of a file, each with its value nearest to age 65."""
    examples = rows.loc[(rows["age"] - 65).abs().groupby(rows["block"]).idxmin()]
    rivals = [blocks[number] for number in examples["block"]]
    by_sheet = len({block.table.grid for block in rivals}) > 1
    lines = [f"{source} holds several tables:"]
    for block, example in zip(rivals[:_MOST_LISTED], examples.itertuples(), strict=False):
        grid, about = block.table.grid, [block.heading.group, block.heading.sex]
        name = f"column {block.column + 1}"
        if by_sheet:
            name = f"{grid.name} {grid.titled('Table Description')[:150]}"
        if not by_sheet or len(block.table.values) > 1:
            about.insert(0, block.table.sheet.header[block.column])
        lines.append(f"  {name}: {listing(filter(None, about))} ({example.value:g} at age {example.age})")

    first, table = rivals[0], rivals[0].table
    has_rival_columns = len({block.column for block in rivals}) > len({block.heading.sex for block in rivals})
    setting: Setting
    if by_sheet:
        advice, setting = "Choose with --sheet NUMBER or NAME.", ("sheets",)
    elif has_rival_columns or not table.having("region", "class"):
        role = "-".join(filter(None, [first.quantity, first.heading.sex]))
        flag = shlex.quote(f"{role}=column {first.column + 1}")
        advice, setting = f"Choose each sex's with --column, as in {flag}.", ("use",)
    else:
        advice = "Choose the region in a recipe."
        setting = ("where", table.sheet.name(table.having("region", "class")[0]))
    return Question("\n".join([*lines, advice]), settings=[setting])


def _which_rows(repeated: pd.DataFrame, block: ValueBlock) -> Question:
    """The question for a column that has an age twice, as when smokers stand below non-smokers."""
    table, first = block.table, repeated.iloc[0]
    cause = f"{table.grid.place} has age {first['age']} twice for {block.heading.sex or 'one sex'}."
    is_alike = (repeated[["block", "year", "age"]] == first[["block", "year", "age"]]).all(axis=1)
    alike = table.body.iloc[block.rows[repeated.loc[is_alike, "position"]]]
    candidates = [at for at in table.having(IGNORE, "cohort") if table.body[at].nunique() <= _MOST_LISTED]
    # Each column is asked about only if it tells apart some rows that those before it do not.
    telling: list[int] = []
    for at in candidates:
        distinct = len(alike.drop_duplicates(telling)) if telling else 1
        if len(alike.drop_duplicates([*telling, at])) > distinct:
            telling.append(at)
    if not telling:
        return Question(cause, "Keep one table a sex, or choose its rows in a recipe.", [("rows",)])
    choices = [f"{table.sheet.heading(at)!r} ({listing(table.body[at].unique(), 6)})" for at in telling]
    cause += f" The rows differ in {' and '.join(choices)}."
    settings = [("where", table.sheet.name(at)) for at in telling]
    return Question(cause, "Keep one table, with a recipe's where.", settings)


def _probabilities(rows: pd.DataFrame, quantity: str, block: ValueBlock) -> pd.DataFrame:
    """One table's values as q, each with the width of its ages."""
    if quantity == "lx":
        return _from_survivors(rows, block)
    if quantity == "dx":
        q = probabilities_from_deaths(rows, ["sex"], block.table.grid.described)
        return rows.assign(value=q, width=np.append(np.diff(rows["age"]), np.inf))
    ages, values, widths = (rows[name].to_numpy(float) for name in ("age", "value", "width"))
    steps = np.diff(ages)
    if len(steps) > 1 and (widths[:-1] - 1 == steps).all():  # 0-1, 1-2, ... end at exact ages
        widths = widths - 1
    are_bare = np.isnan(widths[:-1]).all()
    is_stepped = len(steps) > 1 and np.median(steps) > 1 and are_bare
    widths = np.where(np.isnan(widths), np.append(steps, steps[-1]) if is_stepped else 1, widths)
    if quantity == "m":
        of_groups = -np.expm1(-np.minimum(widths, 1e9) * values)
        return rows.assign(value=np.where(widths == 1, values / (1 + values / 2), of_groups), width=widths)

    q = 1 - values if quantity == "p" else values
    q_per = block.table.recipe.q_per
    if q_per == "year" and are_bare and (steps > 1).any():
        return _interpolated(rows, ages, q)
    if q_per == "year":
        q = np.where(np.isfinite(widths), 1 - (1 - q) ** widths, q)
    elif q_per is None and rows["duration"].notna().any():
        widths = rows["width"].fillna(1).to_numpy()  # a select rate is for one year
    elif q_per is None and len(steps) > 1 and np.median(widths) > 1 and not _is_abridged(ages, q, are_bare):
        cause = f"{block.table.grid.place} has q only at the ages {listing(ages.astype(int), 4)}."
        raise Question(cause, "Say in a recipe whether each q is for a year or for a group.", [("q_per",)])
    return rows.assign(value=q, width=widths)


def _is_abridged(ages: Floats, q: Floats, are_bare: bool) -> bool:
    """Whether each q is for a whole group of ages, as a demographer's is. An actuary's may be for a year."""
    old = q[:-1][(ages[:-1] >= 70) & (ages[:-1] <= 85)]  # the last q may close the table
    if old.size and np.median(old) < _LOWEST_FOR_A_GROUP:
        return False
    if ages[:3].tolist() == [0, 1, 5] or (old.size and not are_bare):
        return True
    return bool((q[:-1][ages[:-1] <= 85] > _HIGHEST_FOR_A_YEAR).any())


def _from_survivors(rows: pd.DataFrame, block: ValueBlock) -> pd.DataFrame:
    ages, survivors = rows["age"].to_numpy(), rows["value"].to_numpy()
    rises = np.diff(survivors) > 0
    if rises.any():
        raise DataError(f"{block.table.grid.described}: its survivors rise at age {ages[1:][rises][0]}.")
    with np.errstate(all="ignore"):
        q = 1 - np.append(survivors[1:], np.nan) / survivors
    return rows.assign(value=q, width=np.append(np.diff(ages), np.inf))


def _interpolated(rows: pd.DataFrame, ages: Floats, q: Floats) -> pd.DataFrame:
    """Yearly q at every age, log-linear between the ages that are given."""
    singles = np.arange(ages[0], ages[-1] + 1)
    between = np.exp(np.interp(singles, ages, np.log(np.maximum(q, 1e-9))))
    between[np.isin(singles, ages)] = q
    return rows.iloc[[0] * len(singles)].assign(age=singles.astype(int), width=1.0, value=between)


def _tidy(rows: pd.DataFrame, name: str, block: ValueBlock) -> pd.DataFrame:
    """The columns that say something, under their own names."""
    year = "year_of_birth" if block.table.recipe.year_of_birth else "year"
    columns = {
        "sex": rows["sex"].mask(rows["sex"] == ""),
        year: rows["year"].mask(rows["year"] == _UNDATED).astype("Int64"),
        "duration": rows["duration"].astype("Int64"),
        "age": rows["age"],
        "age_width": rows["width"],
        name: rows["value"],
    }
    tidy = pd.DataFrame(columns).sort_values(["sex", year, "duration", "age"], ignore_index=True)
    return tidy.dropna(axis=1, how="all")
