"""A surface's life tables, closed and computed in chunks."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable.closure import CLOSURES, Closure
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers, LifeTable, life_table
from bayesmort.lifetable.tail import SEX_CORRELATION
from bayesmort.streams import stream
from bayesmort.surfaces.long_term import middle_ages
from bayesmort.surfaces.source import BLOCK_VALUES, RateSource
from bayesmort.surfaces.threads import in_threads

CHUNK_VALUES = 400_000
"""The rates that become life tables at once: few enough to stay in the processor's cache."""

Kernel = Callable[[LifeTable], Floats]


class TableOptions(TypedDict, total=False):
    """The options of every indicator: `closure` of `CLOSURES`, and the others of `life_table`."""

    closure: str | None
    rule: str
    infant: str
    ax: ArrayLike | None


class Tables:
    """The life tables of one surface under one set of options. Populations go by their position."""

    def __init__(self, source: RateSource, **options: Unpack[TableOptions]) -> None:
        if unknown := set(options) - set(known := TableOptions.__annotations__):
            raise ModelError(f"Unknown option {unknown.pop()!r}: choose from {', '.join(known)}.")
        self.source, self.labels = source, source.data.populations
        self._rules = options.get("rule", "ax"), options.get("infant", "andreev-kingkade")
        self._ax = options.get("ax")
        ages, widths, name = source.data.ages, source.data.age_widths, options.get("closure") or CLOSURES[0]
        self.closures = [
            Closure(ages, widths, np.asarray(source.informed_ages(label), bool), str(sex), name)
            for label, sex in zip(self.labels, source._places["sex"].values, strict=True)
        ]
        self._errors = self._closure_errors()
        self._lacking = ""

    def _closure_errors(self) -> Floats:
        """(population, draw): standard normal, and one for all the years of a path."""
        source = self.source
        errors = np.zeros((len(self.labels), source.n_draws))
        if source.n_draws == 1 or not any(closure.has_error for closure in self.closures):
            return errors
        seed, digest = source.seed, source.data.digest
        for row, (label, region) in enumerate(zip(self.labels, source._places["region"].values, strict=True)):
            for name, share in ((f"region {region}", SEX_CORRELATION), (label, 1 - SEX_CORRELATION)):
                errors[row] += share**0.5 * stream(seed, "closure", digest, name).normal(size=source.n_draws)
        # Paths go in pairs with opposite errors, so that the median stays on the central closure.
        errors[:, 1::2] = -errors[:, :-1:2]
        return errors

    def describe(self) -> str:
        """One sentence on how the tables are closed."""
        ways = self._grouped([closure.describe(self.source.n_draws > 1) for closure in self.closures])
        if len(ways) == 1:
            return f"Life tables {next(iter(ways))}."
        return f"Life tables {'; '.join(f'of {who} {way}' for way, who in ways.items())}."

    def announce(self) -> None:
        """Give notice of the ages whose rates are not used."""
        for sentence, who in self._grouped([closure.unused() for closure in self.closures]).items():
            notify(f"{who}: {sentence}")

    def _grouped(self, texts: Sequence[str | None]) -> dict[str, str]:
        """Each text, with the populations that it holds for."""
        found: dict[str, list[str]] = {}
        for text, label in zip(texts, self.labels, strict=True):
            if text:
                found.setdefault(text, []).append(label)
        return {text: listing(labels, 4) for text, labels in found.items()}

    def rates(self, row: int, years: Integers, draws: slice = slice(None)) -> Floats:
        """The surface's own rates (draw, age, year)."""
        return self.source.central_rates(years, draws=draws, population=self.labels[row]).values[:, 0]

    def closed(
        self, row: int, m: Floats, years: Integers, first: int = 0
    ) -> Iterator[tuple[Floats, Integers]]:
        """Closed rates (draw, year, age) and their ages, in chunks of the draws `m` that start at `first`."""
        closure, errors = self.closures[row], self._errors[row, first : first + len(m), None]
        errors = errors * closure.widening(years)
        if not self._lacking and (closure.missing(m[0].T).any(axis=1) & np.isfinite(m[0]).any(axis=0)).any():
            self._lacking = notify(
                f"Where a year lacks an old age's rate (first for {self.labels[row]}), its life table is "
                "closed from that age."
            )
        size = max(1, CHUNK_VALUES // (len(years) * (m.shape[1] + max(LAST_AGE - closure.age, 0))))
        steered = self._steered_tail(row, years)
        for start in range(0, len(m), size):
            chunk = slice(start, start + size)
            # With each age's rates together in memory, a step over age is one quick pass over all the tables.
            by_age = np.ascontiguousarray(m[chunk].swapaxes(0, 1), float)
            rates, ages = closure.close(np.moveaxis(by_age, 0, -1), errors[chunk])
            if steered is not None:
                rates *= steered
            yield rates, ages

    def _steered_tail(self, row: int, years: Integers) -> Floats | None:
        """Factors (year, age) by which the ages above the data's also converge to a long-term rate."""
        source, closure = self.source, self.closures[row]
        rate, ahead = source.long_term_rate, source.periods_ahead(years)
        if rate is None or not ahead.any() or closure.method == "constant-force":
            return None
        m, ages = closure.close(np.exp(self._trend.median_log_rates(self.labels[row]).T))
        middles = middle_ages(ages, np.append(np.diff(ages), 1.0))
        shift = rate.shift(np.log(m.T), middles, source.data.time.step)[:, ahead].T
        return np.exp(shift * (ages >= closure.age))

    @cached_property
    def _trend(self) -> RateSource:
        return self.source.varied(scenario=False)

    def table(self, row: int, m: Floats, ages: Integers) -> LifeTable:
        """The life table of closed rates."""
        rule, infant = self._rules
        return life_table(m, ages, sex=self.closures[row].sex, rule=rule, infant=infant, ax=self._ax)

    def chunks_of_draws(self, periods: int) -> list[slice]:
        """Runs of draws whose rates in so many periods make a block."""
        count = self.source.n_draws
        parts = min(count, -(-count * periods * len(self.source.data.ages) // BLOCK_VALUES))
        return [slice(part * count // parts, (part + 1) * count // parts) for part in range(parts)]

    def period(self, row: int, years: Integers, draws: slice) -> Iterator[LifeTable]:
        """Period tables (draw, year, age), in chunks of draws."""
        for m, ages in self.closed(row, self.rates(row, years, draws), years, draws.start):
            yield self.table(row, m, ages)

    def by_population(self, work: Callable[[int, slice], list[Floats]], periods: int) -> Floats:
        """What `work` finds for each population's runs of draws, as one array (draw, population, ...).

        A population whose ages cannot give it has NaN, with a notice; if none can, that is an error.
        """
        self.announce()
        chunks = self.chunks_of_draws(periods)

        def attempt(task: tuple[int, slice]) -> Floats | DataError:
            try:
                return np.concatenate(work(*task))
            except DataError as error:
                return error

        results = in_threads(attempt, [(row, draws) for row in range(len(self.labels)) for draws in chunks])
        found: dict[int, Floats] = {}
        reasons: list[str | None] = []
        parts: list[Floats | DataError] = []
        for result in results:
            parts.append(result)
            if len(parts) < len(chunks):
                continue
            row, arrays = len(reasons), [part for part in parts if not isinstance(part, DataError)]
            reason = next((str(part) for part in parts if isinstance(part, DataError)), None)
            if reason is None and all(np.isnan(array).all() for array in arrays):
                reason = self.closures[row].refusal
            if reason is None:
                found[row] = np.concatenate(arrays)
            reasons.append(reason)
            parts = []
        if not found:
            raise DataError(reasons[0])
        for reason, who in self._grouped(reasons).items():
            notify(f"Left out: {who}. {reason}")
        blank = np.full_like(next(iter(found.values())), np.nan, float)
        return np.stack([found.get(row, blank) for row in range(len(self.labels))], axis=1)
