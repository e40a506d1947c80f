"""Closing one population's rates: which ages are used, and what stands for those above them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError
from bayesmort.lifetable import tail
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers, life_table

CLOSURES = ("learned", "learned-central", "kannisto", "kannisto-only", "constant-force")
"""The names that `closure=` takes. The first is the default."""
KANNISTO_AGES = 20


@dataclass(frozen=True, eq=False)
class Closure:
    """How the rates of one population become those of a complete life table.

    Attributes
    ----------
    ages, widths : ndarray
        The data's age groups. An open group has an infinite width.
    informed : ndarray of bool
        The groups whose rates rest on data. No other's rate is used.
    sex : str
        A predictor of the learned tail.
    name : str
        One of `CLOSURES`.
    tails : mapping
        The learned regressions; another set serves to validate the learning.
    """

    ages: Integers
    widths: Floats
    informed: NDArray[np.bool_]
    sex: str = "total"
    name: str = CLOSURES[0]
    tails: Mapping[tuple[str, int], tail.Tail] = field(default_factory=tail.learned_tails, repr=False)

    def __post_init__(self) -> None:
        if self.name not in CLOSURES:
            raise ModelError(f"Unknown closure {self.name!r}: choose from {', '.join(CLOSURES)}.")

    @cached_property
    def _used(self) -> slice:
        """From the first informed group to the last."""
        rows = np.flatnonzero(self.informed)
        return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0, 1)

    @cached_property
    def is_open(self) -> bool:
        """Whether the rates end in an open group that data informs."""
        return bool(np.isinf(self.widths[self._used][-1]))

    @cached_property
    def edges(self) -> Integers:
        """The bounds of the closed groups that are used. The last is the closing age."""
        ages = self.ages[self._used]
        return ages if self.is_open else np.append(ages, ages[-1] + int(self.widths[self._used][-1]))

    @property
    def age(self) -> int:
        """The closing age: the start of the open group, or the first age with no rate."""
        return int(self.edges[-1])

    @property
    def _anchor_age(self) -> int:
        return min(self.age, tail.OLDEST)

    @property
    def _has_anchors(self) -> bool:
        return self.age >= tail.YOUNGEST and self.edges[0] <= self._anchor_age - tail.ANCHOR_AGES

    @cached_property
    def method(self) -> str:
        """What `name` comes to on these ages: "learned", "kannisto" or "constant-force"."""
        if self.name.startswith("kannisto"):
            return "kannisto"
        if self.name == "constant-force":
            return "constant-force"
        if self.is_open and (self.age >= tail.OLDEST or not self._has_anchors):
            return "constant-force"
        return "learned" if self._has_anchors else "kannisto"

    @property
    def has_error(self) -> bool:
        """Whether the closure adds an error of its own to each path."""
        return self.name == "learned" and self.method == "learned"

    @cached_property
    def refusal(self) -> str | None:
        """Why no table can be closed, if so."""
        if not self.informed.any():
            return "No age has data."
        if self.name == "constant-force":
            return None if self.is_open else "The closure constant-force needs an open age group with data."
        if self.age < tail.YOUNGEST and self.is_open:
            return f"The open age {self.age}+ is too young for a life table, which needs {tail.YOUNGEST}+."
        if self.age < tail.YOUNGEST:
            return (
                f"The ages stop at {self.age - 1}, too young to close a life table: include ages up to "
                f"{tail.YOUNGEST - 1}."
            )
        if self.method == "kannisto" and self._kannisto_groups.sum() < 3:
            return f"Closing a life table needs three age groups in the last {KANNISTO_AGES} years of age."
        return None

    @cached_property
    def table_ages(self) -> Integers:
        """The ages of the complete table."""
        if self.refusal or self.method == "constant-force":
            return self.edges
        return np.append(self.edges, np.arange(self.age + 1, LAST_AGE + 1))

    @property
    def _matches_open_rate(self) -> bool:
        return self.is_open and self.age < tail.OLDEST and self.name != "kannisto-only"

    def describe(self, with_error: bool) -> str:
        """How the table ends, as words that follow "Life tables"."""
        if self.refusal:
            return f"cannot be closed ({self.refusal[0].lower()}{self.refusal[1:-1]})"
        if self.method == "constant-force":
            return f"end in the open group {self.age}+, with a constant force of mortality"
        basis = "the rates just below that age" + " and the open group's rate" * self._matches_open_rate
        start = f"continue from age {self.age} to {max(self.age, LAST_AGE)}"
        if self.method == "kannisto":
            return f"{start} by Kannisto's law, fitted to {basis}; the intervals leave out its error"
        error = (
            "the intervals include its error" if with_error and self.has_error else "its error is left out"
        )
        return f"{start} by a regression on {basis}, learned from the Human Mortality Database; {error}"

    def unused(self) -> str | None:
        """A sentence on the ages that no data informs, if there are any."""
        if self.informed.all() or not self.informed.any():
            return None
        parts = []
        if self._used.start > 0:
            parts.append(f"no data informs the ages below {self.edges[0]}, where life tables therefore start")
        if len(holes := self.ages[self._used][~self.informed[self._used]]):
            parts.append(f"no data informs age {listing(holes, 6)}, so life tables interpolate the rate")
        if self._used.stop < len(self.ages):
            parts.append(
                f"no data informs the ages from {self.age}, so life tables use no rate from there on"
            )
        return f"{'; '.join(parts)}."

    def close(self, m: Floats, errors: Floats | float = 0.0) -> tuple[Floats, Integers]:
        """The rates and the ages of the complete table. What cannot be known is NaN.

        Parameters
        ----------
        m : ndarray
            Rates (..., age) at the data's ages. A table that lacks an old age's rate is closed from there.
        errors : ndarray or float
            The learned closure's error in standard deviations, which broadcast to the leading axes.
        """
        used = self._interpolated(m)
        closed = used[..., : len(self.edges) - 1]
        if self.refusal:
            return np.concatenate([closed, np.full((*m.shape[:-1], 1), np.nan)], axis=-1), self.edges
        open_rate = used[..., -1] if self.is_open else None
        errors = np.broadcast_to(errors if self.name == "learned" else 0.0, m.shape[:-1])
        if self.method == "learned":
            above = self._learned(closed, open_rate, errors)
        elif self.method == "kannisto":
            above = self._kannisto(closed, open_rate if self._matches_open_rate else None)
        else:
            above = self._credible(closed, used[..., -1])[..., None]
        rates = np.concatenate([closed, above], axis=-1)
        self._close_where_missing(m, rates, errors)
        return rates, self.table_ages

    def widening(self, years: Integers) -> Floats:
        """The standard deviation of the `errors` of `close` in each calendar year."""
        if not self.has_error:
            return np.zeros(len(years))
        return self._tail(self.is_open).widening(years, self._last_width)

    def missing(self, m: Floats) -> NDArray[np.bool_]:
        """Which of the informed old ages, from which a table could be closed, have no rate."""
        return np.isnan(m[..., self._old])

    @cached_property
    def _old(self) -> Integers:
        return np.flatnonzero(self.informed & (self.ages >= tail.YOUNGEST))

    def _tail(self, is_open: bool) -> tail.Tail:
        return self.tails["open" if is_open else "cut", self._anchor_age]

    @property
    def _last_width(self) -> int:
        return int(self.edges[-1] - self.edges[-2])

    def _interpolated(self, m: Floats) -> Floats:
        """The used rates, with those that no data informs drawn from their neighbours on the log scale."""
        rates, informed = m[..., self._used], self.informed[self._used]
        if informed.all():
            return rates
        rates, known = rates.copy(), np.flatnonzero(informed)
        if not len(known):
            return np.full_like(rates, np.nan)
        middles = (self.ages + np.where(np.isinf(self.widths), 10, self.widths) / 2)[self._used]
        for row in np.flatnonzero(~informed):
            below, above = known[known < row][-1], known[known > row][0]
            share = (middles[row] - middles[below]) / (middles[above] - middles[below])
            rates[..., row] = rates[..., below] ** (1 - share) * rates[..., above] ** share
        return rates

    def _learned(self, closed: Floats, open_rate: Floats | None, errors: Floats | float) -> Floats:
        age = self._anchor_age
        predictors = tail.predictors(tail.anchor_rates(closed, self.edges, age), age, self.sex, open_rate)
        rates = self._tail(open_rate is not None).rates(predictors, errors, self._last_width)
        return rates[..., min(self.age, LAST_AGE) - age :]

    def _credible(self, closed: Floats, open_rate: Floats) -> Floats:
        """The open group's rate, unless so few died in it that its survivors would live on and on."""
        if not self._has_anchors:
            return np.where(open_rate > 0, open_rate, np.nan)
        low = open_rate <= tail.anchor_rates(closed, self.edges, self._anchor_age).mean(axis=-1) / 2
        rate = np.array(open_rate)
        if low.any():
            rate[low] = _open_rate_of(self._learned(closed[low], None, 0.0))
        return np.where(rate > 0, rate, np.nan)

    @property
    def _kannisto_groups(self) -> NDArray[np.bool_]:
        return (self.edges[:-1] + self.edges[1:]) / 2 >= self._anchor_age - KANNISTO_AGES

    def _kannisto(self, closed: Floats, open_rate: Floats | None) -> Floats:
        """A line in logit m through the last ages, scaled to agree with the open group's rate, if any."""
        old = self._kannisto_groups
        rates = np.minimum(closed[..., old], 0.95)
        if (rates == 0).any() or (open_rate is not None and (open_rate == 0).any()):
            raise DataError(
                "Some old ages have no deaths, so Kannisto's law cannot be fitted to them: fit a model."
            )
        middles = (self.edges[:-1] + self.edges[1:])[old] / 2 - self.age
        line = np.log(rates / (1 - rates)) @ np.linalg.pinv(np.vander(middles, 2)).T
        steps = np.arange(max(self.age, LAST_AGE) + 1 - self.age) + 0.5
        above = 1 / (1 + np.exp(-line[..., 1:] - np.maximum(line[..., :1], 0) * steps))
        if open_rate is not None:
            if (
                self._has_anchors
            ):  # one over the rate itself overstates the lives left in a growing population
                open_rate = _open_rate_of(self._learned(closed, open_rate, 0.0))
            for _ in range(20):  # each round takes away half or more of the mismatch
                above *= (open_rate / _open_rate_of(above))[..., None]
        return above

    def _close_where_missing(self, m: Floats, rates: Floats, errors: Floats) -> None:
        """Close, in `rates`, each table that lacks an old age's rate from the first such age."""
        missing = self.missing(m)
        if not missing.any():
            return
        first = np.where(missing.any(axis=-1), self._old[missing.argmax(axis=-1)], -1)
        ages = self.table_ages
        middles = ages + np.append(np.diff(ages) // 2, 1)
        name = "learned-central" if self.name == "constant-force" else self.name
        for row in np.unique(first[first >= 0]):
            earlier = replace(self, informed=self.informed & (self.ages < self.ages[row]), name=name)
            found, found_ages = earlier.close(m[first == row], errors[first == row])
            found = found[..., np.searchsorted(found_ages, middles, side="right") - 1]
            rates[first == row] = np.where(ages >= earlier.age, found, rates[first == row])


def _open_rate_of(rates: Floats) -> Floats:
    """The rate of an open group that gives the life expectancy of these rates at single ages."""
    return 1 / life_table(rates, 1 + np.arange(rates.shape[-1])).Lx.sum(axis=-1)
