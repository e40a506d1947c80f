"""Each member and spouse is placed in a population of the basis, as a life with rates of its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.basis.assumptions import Life
from bayesmort.actuarial.basis.paths import Basis
from bayesmort.actuarial.valuation.members import Members
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.readers.recipes.lists import Faults

NO_SPOUSE = -1
MOST_DISTINCT = 8
"""Beyond so many multiples or ratings, each member is valued between the two nearest on a grid."""
MULTIPLE_STEP = 0.1  # in logarithms: the error is about 0.005% of the value


class Placed(NamedTuple):
    """Members in their populations.

    Attributes
    ----------
    members : DataFrame
        `Members.table`, with the region that each is valued in.
    parts : DataFrame
        The same, with a member who lies between two lives as a row for each. `member` is its position in
        `members`, `life` and `spouse_life` are positions in `lives`, and `at_risk` is the multiple of the
        row's pension that depends on its lifetime.
    lives : list of Life
    """

    members: pd.DataFrame
    parts: pd.DataFrame
    lives: list[Life]


def place(members: Members, basis: Basis, region: str | None) -> Placed:
    """Place every member, or name all those who cannot be."""
    table, faults = members.table.reset_index(drop=True), members.faults()
    table["region"] = _regions(members, basis, region)
    faults.add(table.region.isna(), "the fit has no region {}.", members.table.region)
    rows = _rows(table.region, table.sex, "member", basis, faults)
    spouse_rows = _rows(table.region, table.spouse_sex, "spouse", basis, faults)
    parts = _on_a_grid(table.assign(member=table.index, at_risk=1.0, row=rows, spouse_row=spouse_rows))
    codes, distinct = pd.MultiIndex.from_frame(_traits(parts, basis)).factorize()
    lives = [
        Life(int(row), False, multiple, rating, None if duration < 0 else int(duration), int(retires_at))
        for row, multiple, rating, duration, retires_at in distinct
    ]
    spouses = {
        row: Life(int(row), bool(basis.assumptions.spouse_base)) for row in set(spouse_rows) - {NO_SPOUSE}
    }
    lives += [life for life in spouses.values() if life not in lives]
    positions = {NO_SPOUSE: NO_SPOUSE} | {row: lives.index(life) for row, life in spouses.items()}
    parts = parts.assign(life=codes, spouse_life=parts.spouse_row.map(positions))
    first_ages = np.array([basis.first_age(life) for life in lives])
    once = parts.drop_duplicates("member").sort_values("member")
    for whose, ages, own in (("member", once.age, once.life), ("spouse", once.spouse_age, once.spouse_life)):
        for first in np.unique(first_ages):
            fault = f"the {whose}'s age {{}} is below the table's first, {first}: fit younger ages too."
            faults.add((own != NO_SPOUSE) & (first_ages[own] == first) & (ages < first), fault, ages)
    faults.refuse()
    return Placed(table, parts, lives)


def _regions(members: Members, basis: Basis, region: str | None) -> pd.Series | str:
    given, regions = members.table.region, {name.casefold(): name for name in basis.regions.tolist()}
    if region is not None and region.casefold() not in regions:
        raise DataError(f"The fit has no region {region!r}: choose from {listing(basis.regions, 8)}.")
    if region is None and len(regions) == 1:
        region = str(basis.regions[0])
    if region is None and (given == "").all():
        raise DataError(
            f"The fit has the regions {listing(basis.regions, 8)}: choose one with --region, or give "
            f"{members.source} a column region."
        )
    if region is None:
        return given.astype(object).map(str.casefold).map(regions).reset_index(drop=True)
    if not given.astype(object).map(str.casefold).isin(["", region.casefold()]).all():
        notify(f"All members are valued on the rates of {region}, whatever their region in the file.")
    return regions[region.casefold()]


def _rows(regions: pd.Series, sexes: pd.Series, whose: str, basis: Basis, faults: Faults) -> Integers:
    """The position of each one's population; `NO_SPOUSE` where there is no sex."""
    rows, needed = np.full(len(sexes), -1), sexes.notna().to_numpy()
    for (region, sex), own in sexes.groupby([regions, sexes], observed=True):
        for row in basis.rows_for(str(sex), str(region)):
            rows[own.index] = row
    if basis.has_fit and ((rows >= 0) & (basis.sexes[rows] != sexes)).any():
        notify("Where the fit lacks a sex, its rates for both sexes together are used.")
    lack = "the fit lacks: fit both sexes" if basis.has_fit else "has no base table"
    faults.add(needed & (rows < 0), f"the {whose} is {{}}, which {lack}.", sexes)
    return np.where(needed, np.maximum(rows, 0), NO_SPOUSE)


def _on_a_grid(parts: pd.DataFrame) -> pd.DataFrame:
    """Every multiple and rating needs survival curves of its own, so there cannot be thousands."""
    parts = parts.assign(multiple=parts.get("multiple", 1.0), age_rating=parts.get("age_rating", 0.0))
    parts = parts.fillna({"multiple": 1.0, "age_rating": 0.0})
    if parts.multiple.nunique() > MOST_DISTINCT:
        parts, steps = _split(parts, np.log(parts.multiple.to_numpy()) / MULTIPLE_STEP)
        parts["multiple"] = np.exp(steps * MULTIPLE_STEP)
    if parts.age_rating.nunique() > MOST_DISTINCT:
        parts, years = _split(parts, parts.age_rating.to_numpy())
        parts["age_rating"] = years
    return parts


def _split(parts: pd.DataFrame, places: Floats) -> tuple[pd.DataFrame, Floats]:
    """Share each pension between the whole numbers on both sides of its place. The nearer takes its risk."""
    nearer = np.round(places)
    gap = places - nearer
    share = 1 - np.abs(gap)
    main = parts.assign(pension=parts.pension * share, at_risk=parts.at_risk / share)
    rest = parts.assign(pension=parts.pension * (1 - share), at_risk=0.0)[gap != 0]
    return pd.concat([main, rest], ignore_index=True), np.append(nearer, (nearer + np.sign(gap))[gap != 0])


def _traits(parts: pd.DataFrame, basis: Basis) -> pd.DataFrame:
    """The fields of each member's `Life`, with -1 for no duration."""
    tables = {row: basis.table_of(Life(row)) for row in parts.row.unique()}
    periods = {row: table.select_period if table else 0 for row, table in tables.items()}
    durations = np.floor(parts["duration"]) if "duration" in parts else pd.Series(np.nan, parts.index)
    if durations.notna().any() and not any(periods.values()):
        notify("The members have durations, but no base table has select rates, so they are not used.")
    if durations.isna().all() and any(periods.values()):
        notify("The base table's select rates are not used, since no member has a duration.")
    has_own_table = parts.row.map({row: basis.deferred_table(row) is not None for row in periods})
    is_deferred = has_own_table & (parts.start_age > parts.age)
    return parts[["row", "multiple", "age_rating"]].assign(
        duration=durations.where(durations < parts.row.map(periods), -1),
        retires_at=np.where(is_deferred, np.round(parts.start_age), 0),
    )
