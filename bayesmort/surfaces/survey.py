"""One pass over a surface, in which each rate and each life table is computed once."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data.selection import listing
from bayesmort.errors import DataError, IndicatorNotice, Notice, notify
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.surfaces.source import BLOCK_VALUES
from bayesmort.surfaces.standardised import standardised
from bayesmort.surfaces.summaries import STATISTICS, require_level, statistics
from bayesmort.surfaces.tables import Kernel, Tables
from bayesmort.surfaces.threads import in_threads
from bayesmort.surfaces.totals import Grouping

NEED_YOUNG_AGES = ("e0", "infant_mortality", "modal_age", "gini", "iqr")


class Block(NamedTuple):
    """One population, by position, in a run of the survey's years."""

    row: int
    columns: slice


class Survey:
    """Summaries of a surface's rates and indicators, gathered block by block.

    Parameters
    ----------
    tables : Tables
        The surface's life tables.
    years : ndarray
        The years to cover.
    level : float
        The intervals' probability, in percent.
    kernels : mapping
        The indicators, by name.
    kept : tuple of str
        Those whose draws are kept.
    rates : bool
        Whether the rates are summarised too.
    weights : ndarray, optional
        Of the ages in a standard population, which adds the indicator `asdr`.
    """

    def __init__(
        self,
        tables: Tables,
        years: Integers,
        level: float,
        kernels: Mapping[str, Kernel],
        kept: tuple[str, ...] = (),
        rates: bool = False,
        weights: Floats | None = None,
    ) -> None:
        require_level(level)
        self.tables, self.years, self.level, self.kernels = tables, years, level, kernels
        count, ages, draws = len(tables.labels), len(tables.source.data.ages), tables.source.n_draws
        self._rates = np.empty((len(STATISTICS) + 2, count, ages, len(years))) if rates else None
        self._indicators = np.full((len(STATISTICS), count, len(kernels), len(years)), np.nan)
        self._draws: dict[str, NDArray[np.float32]] = {
            name: np.full((count, draws, len(years)), np.nan, np.float32) for name in kept
        }
        self._weights = weights
        self._standardised = np.full((len(STATISTICS), count, 1, len(years)), np.nan)
        self._reasons: dict[tuple[int, str], str] = {}

    def run(self, wholes: "Survey | None" = None, grouping: Grouping | None = None) -> "Survey":
        """Go through the surface, and on the way fill `wholes`, a survey of the totals of `grouping`."""
        source, years = self.tables.source, self.years
        parts = min(len(years), -(-len(years) * source.n_draws * len(source.data.ages) // BLOCK_VALUES))
        runs = [slice(part * len(years) // parts, (part + 1) * len(years) // parts) for part in range(parts)]
        blocks = [Block(row, columns) for columns in runs for row in range(len(self.tables.labels))]
        total_of = {row: n for n, rows in enumerate(grouping.members) for row in rows} if grouping else {}

        def visit(block: Block) -> Floats | None:
            m = self.tables.rates(block.row, years[block.columns])
            self.record(block, m)
            return (
                grouping.part(block.row, m, years[block.columns])
                if grouping and block.row in total_of
                else None
            )

        sums: dict[int, Floats] = {}
        for part, block in zip(in_threads(visit, blocks), blocks, strict=True):
            if part is None or wholes is None or grouping is None:
                continue
            total = total_of[block.row]
            sums[total] = np.add(sums[total], part, out=part) if total in sums else part
            if block.row == grouping.members[total][-1]:
                wholes.record(Block(total, block.columns), sums.pop(total))
        return self

    def record(self, block: Block, m: Floats) -> None:
        """Take in a block's rates (draw, age, year)."""
        row, columns = block
        if self._rates is not None:
            self._rates[:, row, :, columns] = statistics(m, self.level, quartiles=True)
        if self._weights is not None:
            rates = standardised(m, self._weights, self.tables.closures[row].informed)
            self._standardised[:, row, 0, columns] = statistics(rates, self.level)
        if not self.kernels:
            return
        found: dict[str, list[Floats]] = {name: [] for name in self.kernels}
        try:
            for rates, ages in self.tables.closed(row, m, self.years[columns]):
                table = self.tables.table(row, rates, ages)
                for name in list(found):
                    try:
                        found[name].append(np.array(self.kernels[name](table)))
                    except DataError as error:
                        self._reasons[row, name] = str(error)
                        del found[name]
        except DataError as error:
            self._reasons |= {(row, name): str(error) for name in found}
            return
        for place, name in enumerate(self.kernels):
            if name in found:
                draws = np.concatenate(found[name])
                self._indicators[:, row, place, columns] = statistics(draws, self.level)
                if name in self._draws:
                    self._draws[name][row, :, columns] = draws

    def rate_table(self) -> pd.DataFrame:
        """region, sex, age, year and the statistics of the central rates."""
        assert self._rates is not None
        without_quartiles = np.delete(self._rates, [2, 3], axis=0)
        return self._frame(without_quartiles, "age", self.tables.source.data.ages)

    def rate_fans(self) -> xr.DataArray:
        """The rates' median, their quartiles and the ends of their interval (end, population, age, year)."""
        assert self._rates is not None
        coords = {"population": self.tables.labels, "age": self.tables.source.data.ages, "year": self.years}
        return xr.DataArray(self._rates[1:], coords, ("end", "population", "age", "year"))

    def indicator_table(self) -> pd.DataFrame:
        """region, sex, indicator, year and the statistics, with a notice of all that is left out."""
        self.tables.announce()
        self._announce_gaps()
        values = np.concatenate([self._indicators, self._standardised], axis=2)
        frame = self._frame(values, "indicator", np.array([*self.kernels, "asdr"], object))
        return frame[np.isfinite(frame["mean"])].reset_index(drop=True)

    def draws(self) -> dict[str, xr.DataArray]:
        """The kept draws (draw, population, year) of the indicators that some population has."""
        known = dict(zip(self.kernels, np.isfinite(self._indicators[0]).any(axis=(0, 2)), strict=True))
        return {
            name: self.tables.source._labelled(values.swapaxes(0, 1), self.years, name)
            for name, values in self._draws.items()
            if known[name]
        }

    def _frame(self, values: Floats, name: str, keys: NDArray[np.generic]) -> pd.DataFrame:
        row, key, column = np.indices(values.shape[1:]).reshape(3, -1)
        places = self.tables.source._places
        columns = {"region": places["region"].values[row], "sex": places["sex"].values[row]}
        columns |= {name: keys[key], "year": self.years[column]}
        return pd.DataFrame(columns | dict(zip(STATISTICS, values.reshape(len(values), -1), strict=True)))

    def _announce_gaps(self) -> None:
        labels, missing = self.tables.labels, ~np.isfinite(self._indicators[0])
        refused: dict[str, tuple[list[str], list[str]]] = {}
        for place, name in enumerate(self.kernels):
            title, patchy = indicator_label(name).title, []
            for row in np.flatnonzero(missing[:, place].any(axis=1)).tolist():
                reason = self._reasons.get((row, name))
                if reason is None and missing[row, place].all():
                    reason = self.tables.closures[row].refusal
                if reason is None:
                    patchy.append(row)
                    continue
                names, who = refused.setdefault(reason, ([], []))
                names.append(name)
                who.append(labels[row])
            if patchy:
                count = missing[patchy, place].any(axis=0).sum()
                whose = listing([labels[row] for row in patchy], 4)
                notify(f"{title} of {whose} is left out in {count} years that cannot give it.")
        for reason, (names, who) in refused.items():
            whose = "" if len(set(who)) == len(labels) else f" of {listing(who, 4)}"
            is_minor = not whose and not set(names) - set(NEED_YOUNG_AGES)
            titles = [lower_first(indicator_label(name).title) for name in names]
            notify(f"Left out: {listing(titles)}{whose}. {reason}", IndicatorNotice if is_minor else Notice)
