"""All members on all paths: each is placed in a population, and each region is run off in one pass."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.actuarial.basis.paths import AGES, Basis
from bayesmort.actuarial.valuation.group import Curves, Group, OnPaths
from bayesmort.actuarial.valuation.members import Members
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.payments import Terms
from bayesmort.lifetable.survival import survival
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.streams import stream
from bayesmort.surfaces.threads import in_threads

STANDARD_SHOCK = 0.2
"""Solvency II's longevity stress: the share that is taken off every q."""
SIMULATED_MEMBERS = 1000
"""So many of the largest pensions get a lifetime on every path. The sum of the others' luck is normal."""
CHUNK_VALUES = 1_000_000
NO_SPOUSE = -1


def place(members: Members, basis: Basis, region: str | None) -> pd.DataFrame:
    """The members' table, with the position of each one's population (`row`) and spouse's (`spouse_row`)."""
    table, faults = members.table.copy(), members.faults()
    regions = {name.casefold(): name for name in basis.regions.tolist()}
    if region is not None and region.casefold() not in regions:
        raise DataError(f"The fit has no region {region!r}: choose from {listing(basis.regions, 8)}.")
    if region is None and len(regions) == 1:
        region = str(basis.regions[0])
    if region is None and (table.region == "").all():
        raise DataError(
            f"The fit has the regions {listing(basis.regions, 8)}: choose one with --region, or give "
            f"{members.source} a column region."
        )
    if region is not None and not table.region.str.casefold().isin(["", region.casefold()]).all():
        notify(f"All members are valued on the rates of {region}, whatever their region in the file.")
    found = (
        table.region.str.casefold().astype(object).map(regions)
        if region is None
        else regions[region.casefold()]
    )
    table["region"] = found
    faults.add(table.region.isna(), "the fit has no region {}.", members.table.region)
    known = pd.MultiIndex.from_arrays([basis.regions, basis.sexes])
    first_ages = np.array([basis.first_age(row) for row in range(len(known))])
    for prefix, whose, needed in (
        ("", "member", table.age.notna()),
        ("spouse_", "spouse", table.spouse_share > 0),
    ):
        sex, age = table[f"{prefix}sex"].fillna("").astype(object), table[f"{prefix}age"]
        rows = known.get_indexer(pd.MultiIndex.from_arrays([table.region, sex]))
        unisex = known.get_indexer(pd.MultiIndex.from_arrays([table.region, ["total"] * len(table)]))
        if (needed & (rows < 0) & (unisex >= 0)).any():
            notify("Where the fit lacks a sex, its rates for both sexes together are used.")
        rows = np.where(rows < 0, unisex, rows)
        faults.add(needed & (rows < 0), f"the {whose} is {{}}, which the fit lacks: fit both sexes.", sex)
        for first in np.unique(first_ages):
            fault = f"the {whose}'s age {{}} is below the table's first, {first}: fit younger ages too."
            faults.add(needed & (first_ages[rows] == first) & (age < first), fault, age)
        table[f"{prefix}row"] = np.where(needed, rows, NO_SPOUSE)
    faults.refuse()
    return table.reset_index(drop=True)


class RunOff:
    """The values of placed members.

    Attributes
    ----------
    expected, stressed : ndarray
        The value on each path; and with `STANDARD_SHOCK` off every q.
    luck, first_year_luck : ndarray
        How far, on each path, the members' own lifetimes move it; and their deaths in the first year.
    variants : dict
        The value on each path of the other bases.
    cash : ndarray
        (draw, year): the payments that are expected on each path.
    present_values, by_member : ndarray
        The mean value of each year's payments, and of each member's.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        basis: Basis,
        variants: Mapping[str, Basis],
        years: Integers,
        terms: Terms,
        seed: int,
    ) -> None:
        self._basis, self._variants, self._years, self._terms, self._seed = (
            basis,
            variants,
            years,
            terms,
            seed,
        )
        draws = basis.surface.n_draws
        self.expected, self.stressed, self.luck, self.first_year_luck = np.zeros((4, draws))
        self.variants = {name: np.zeros(draws) for name in variants}
        self.cash, self.present_values = np.zeros((draws, len(years))), np.zeros(len(years))
        self.by_member = np.zeros(len(table))
        size = (table.pension * (1 + table.spouse_share)).rank(method="first", ascending=False)
        for region, members in table.assign(simulated=size <= SIMULATED_MEMBERS).groupby("region"):
            self._add_region(str(region), members)

    def _add_region(self, region: str, members: pd.DataFrame) -> None:
        basis, years, count = self._basis, self._years, self._basis.surface.n_draws
        exact = np.concatenate([members.age, members.spouse_age.dropna()])
        ages, rows = range(int(exact.min()), int(exact.max()) + 2), used_rows(members)
        first_q = {row: basis.q(row, years[:1]).mean(axis=(0, 1)) for row in rows}
        groups = [
            Group(
                own,
                row,
                None if spouse == NO_SPOUSE else spouse,
                own.simulated.to_numpy(),
                ages,
                first_q,
                self._terms,
                len(years),
            )
            for (row, spouse), own in members.groupby(["row", "spouse_row"])
        ]

        def work(draws: slice) -> tuple[list[OnPaths], Curves]:
            """Fill in these paths' other values, and return the rest with the sums of their curves."""
            q = {row: basis.q(row, years, draws) for row in rows}
            curves = {row: survival(q[row], ages, 1 - STANDARD_SHOCK) for row in rows}
            self.stressed[draws] += sum(group.value(curves) for group in groups)
            for name, other in self._variants.items():
                curves = {row: survival(other.q(row, years, draws), ages) for row in rows}
                self.variants[name][draws] += sum(group.value(curves) for group in groups)
            curves = {row: survival(q[row], ages) for row in rows}
            rng = stream(self._seed, "lifetimes", region, draws.start)
            found = [group.on_paths(curves, rng) for group in groups]
            return found, {row: curves[row].sum(axis=1, keepdims=True) for row in rows}

        size = max(1, CHUNK_VALUES // (len(years) * AGES))
        chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
        mean: dict[int, Floats] = {}
        together: dict[Group, Floats] = {}
        for draws, (found, sums) in zip(chunks, in_threads(work, chunks), strict=True):
            mean = {row: mean.get(row, 0) + sums[row] / count for row in rows}
            for group, part in zip(groups, found, strict=True):
                self.expected[draws] += part.value
                self.luck[draws] += part.luck
                self.cash[draws] += part.cash
                together[group] = together.get(group, 0) + part.together / count
        rng = stream(self._seed, "members", region)
        for group in groups:
            own = group.by_member(mean, together[group], count, rng)
            self.by_member[group.members.index] = own.value
            self.present_values += own.present_values
            self.first_year_luck += own.first_year_luck
            self.luck += np.sqrt(own.variance) * rng.normal(size=count)


def used_rows(table: pd.DataFrame) -> list[int]:
    """The populations of placed members and their spouses."""
    return sorted({*table.row.unique().tolist(), *table.spouse_row.unique().tolist()} - {NO_SPOUSE})
