"""All members on all paths: each region is run off in one pass."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.basis.assumptions import Life
from bayesmort.actuarial.basis.paths import Basis, BasisPaths
from bayesmort.actuarial.valuation.group import Curves, Group, OnPaths
from bayesmort.actuarial.valuation.placing import NO_SPOUSE, Placed
from bayesmort.actuarial.valuation.sensitivities import altered_rates, bridging_rates
from bayesmort.lifetable.payments import PaymentTerms
from bayesmort.lifetable.survival import survival
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.streams import stream
from bayesmort.surfaces.single_ages import AGES
from bayesmort.surfaces.threads import in_threads

STANDARD_SHOCK = 0.2
"""Solvency II's longevity stress: the share that is taken off every q."""
SIMULATED_MEMBERS = 1000
"""So many of the largest pensions get a lifetime on every path. The sum of the others' luck is normal."""
CHUNK_VALUES, MOST_CURVE_VALUES = 1_000_000, 20_000_000
FITS_OWN = "fits_own"


class _Chunk(NamedTuple):
    """What some paths add to the means. Each mapping goes by a life's position."""

    groups: list[OnPaths]
    curves: Curves
    q: Mapping[int, Floats]
    fitted: Mapping[int, Floats]


class RunOff:
    """The values of placed members.

    Attributes
    ----------
    expected, stressed : ndarray
        The value on each path; and with `STANDARD_SHOCK` off every q.
    luck, first_year_luck : ndarray
        How far, on each path, the members' own lifetimes move it; and their deaths in the first year.
    variants : dict
        The value on each path of the other bases. Beside published tables, `FITS_OWN` is that without them.
    cash : ndarray
        (draw, year): the payments that are expected on each path.
    present_values, timed_values, by_member : ndarray
        The mean value of each year's payments; the same with each times its time; and of each member's.
    alternatives : dict
        The value on each of the single tables of `sensitivities`.
    """

    def __init__(
        self,
        placed: Placed,
        basis: Basis,
        variants: Mapping[str, Basis],
        years: Integers,
        terms: PaymentTerms,
        paths: int,
        seed: int,
    ) -> None:
        self._basis, self._variants, self._lives = basis, variants, placed.lives
        self._years, self._terms, self._paths, self._seed = years, terms, paths, seed
        self._is_bridged = basis.has_fit and bool(basis.assumptions.tables or basis.assumptions.scale)
        self.expected, self.stressed, self.luck, self.first_year_luck = np.zeros((4, paths))
        self.variants = {name: np.zeros(paths) for name in variants}
        if self._is_bridged:
            self.variants[FITS_OWN] = np.zeros(paths)
        self.cash = np.zeros((paths, len(years)))
        self.present_values, self.timed_values = np.zeros((2, len(years)))
        self.by_member = np.zeros(len(placed.members))
        self.alternatives: dict[str, float] = defaultdict(float)
        parts = placed.parts
        size = (parts.pension * parts.at_risk * (1 + parts.spouse_share)).rank(
            method="first", ascending=False
        )
        for region, members in parts.assign(simulated=size <= SIMULATED_MEMBERS).groupby("region"):
            self._add_region(str(region), members)

    def _add_region(self, region: str, members: pd.DataFrame) -> None:
        exact = np.concatenate([members.age, members.spouse_age.dropna()])
        ages = range(int(exact.min()), int(exact.max()) + 2)
        used = sorted({*members.life.unique().tolist(), *members.spouse_life.unique().tolist()} - {NO_SPOUSE})
        lives = {at: self._lives[at] for at in used}
        self._prepare(lives)
        first_year = BasisPaths(self._basis, self._years[:1])
        first_q = {at: first_year.q(life).mean(axis=(0, 1)) for at, life in lives.items()}
        groups = [
            Group(
                own,
                life,
                None if spouse == NO_SPOUSE else spouse,
                ages,
                first_q,
                self._terms,
                len(self._years),
            )
            for (life, spouse), own in members.groupby(["life", "spouse_life"])
        ]
        values = min(CHUNK_VALUES, MOST_CURVE_VALUES // len(lives))
        size = max(1, values // (len(self._years) * AGES))
        chunks = [slice(start, min(start + size, self._paths)) for start in range(0, self._paths, size)]
        together: dict[Group, Floats] = {}
        means: list[dict[int, Floats]] = [{}, {}, {}]
        found = in_threads(lambda draws: self._on_paths(region, lives, groups, ages, draws), chunks)
        for draws, chunk in zip(chunks, found, strict=True):
            for mean, sums in zip(means, (chunk.curves, chunk.q, chunk.fitted), strict=True):
                mean.update({at: mean.get(at, 0) + own / self._paths for at, own in sums.items()})
            for group, part in zip(groups, chunk.groups, strict=True):
                self.expected[draws] += part.value
                self.luck[draws] += part.luck
                self.cash[draws] += part.cash
                together[group] = together.get(group, 0) + part.together / self._paths
        curves, q, fitted = means
        rng = stream(self._seed, "members", region)
        for group in groups:
            own = group.by_member(curves, together[group], self._paths, rng)
            np.add.at(self.by_member, group.members.member, own.value)
            self.present_values += own.present_values
            self.timed_values += own.timed_values
            self.first_year_luck += own.first_year_luck
            self.luck += np.sqrt(own.variance) * rng.normal(size=self._paths)
        self._add_alternatives(lives, groups, ages, q, fitted)

    def _prepare(self, lives: Mapping[int, Life]) -> None:
        """A long-term rate needs each population's medians, which every thread would otherwise work out."""
        one_of_each = list({life.row: life for life in lives.values()}.values())
        for basis in (self._basis, *self._variants.values()):
            if basis.surface.long_term_rate:
                list(in_threads(BasisPaths(basis, self._years[-1:], slice(0, 1)).q, one_of_each))

    def _on_paths(
        self, region: str, lives: Mapping[int, Life], groups: list[Group], ages: range, draws: slice
    ) -> _Chunk:
        """Fill in these paths' other values, and return the rest."""

        def value_of(q: Mapping[int, Floats], stress: float = 1.0) -> Floats:
            curves = {at: survival(own, ages, stress) for at, own in q.items()}
            return np.sum([group.value(curves) for group in groups], axis=0)

        paths = BasisPaths(self._basis, self._years, draws)
        shape = (draws.stop - draws.start, len(self._years), AGES)
        q = {at: np.broadcast_to(paths.q(life), shape) for at, life in lives.items()}
        self.stressed[draws] += value_of(q, 1 - STANDARD_SHOCK)
        for name, other in self._variants.items():
            others = BasisPaths(other, self._years, draws)
            self.variants[name][draws] += value_of({at: others.q(life) for at, life in lives.items()})
        fitted = {}
        if self._is_bridged:
            # Below the fit's ages there are only the published rates.
            own = {at: paths.fitted(life.row) for at, life in lives.items()}
            fitted = {at: np.where(np.isnan(rates), q[at], rates) for at, rates in own.items()}
            self.variants[FITS_OWN][draws] += value_of(fitted)
        curves = {at: survival(own, ages) for at, own in q.items()}
        rng = stream(self._seed, "lifetimes", region, draws.start)
        return _Chunk(
            [group.on_paths(curves, rng) for group in groups],
            {at: own.sum(axis=1, keepdims=True) for at, own in curves.items()},
            {at: own.sum(axis=0) for at, own in q.items()},
            {at: own.sum(axis=0) for at, own in fitted.items()},
        )

    def _add_alternatives(
        self, lives: Mapping[int, Life], groups: list[Group], ages: range, q: Curves, fitted: Curves
    ) -> None:
        """Value the members on single tables, made from each life's mean q and the fit's."""
        some = BasisPaths(self._basis, self._years, slice(0, min(self._paths, 200)))
        curves: dict[str, dict[int, Floats]] = {}
        for at, life in lives.items():
            tables = altered_rates(np.where(np.isclose(q[at], 1), 1, q[at]), self._basis, self._years)
            if self._is_bridged:
                tables |= bridging_rates(some.q(life, is_published=True).mean(axis=0), fitted[at])
            for name, table in tables.items():
                curves.setdefault(name, {})[at] = survival(table[None], ages)
        for name, own in curves.items():
            self.alternatives[name] += sum(group.value(own).item() for group in groups)
