"""The life table. Age is the last axis of every array."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort.errors import DataError, ModelError
from bayesmort.lifetable.conversion import m_to_q

LAST_AGE = 120
CLOSING_AGES = 20
CLOSABLE_FROM = 85
# a0 = intercept + slope m0, piecewise in m0: (breaks, intercepts, slopes) for females and for males.
INFANT_RULES: dict[str, Any] = {
    "andreev-kingkade": (
        ([0.01724, 0.06891], [0.14903, 0.04667, 0.31411], [-2.05527, 3.88089, 0]),
        ([0.0230, 0.08307], [0.14929, 0.02832, 0.29915], [-1.99545, 3.26021, 0]),
    ),
    "coale-demeny": (([0.107], [0.053, 0.35], [2.8, 0]), ([0.107], [0.045, 0.33], [2.684, 0])),
    "half": (([], [0.5], [0]),) * 2,
}


@dataclass(frozen=True)
class LifeTable:
    """The usual columns, with radix 1. The last age is open."""

    ages: np.ndarray
    mx: np.ndarray
    qx: np.ndarray
    ax: np.ndarray
    lx: np.ndarray
    dx: np.ndarray
    Lx: np.ndarray

    @cached_property
    def ex(self) -> np.ndarray:
        remaining = self.Lx[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return np.divide(remaining, self.lx, out=np.zeros_like(remaining), where=self.lx != 0)

    def row(self, age: int) -> int:
        if age not in self.ages:
            raise DataError(
                f"No age group starts at {age}: the table runs from {self.ages[0]} to {self.ages[-1]}."
            )
        return int(np.searchsorted(self.ages, age))


def life_table(
    m: Any,
    ages: Any,
    *,
    sex: str = "total",
    rule: str = "ax",
    infant: str = "andreev-kingkade",
    ax: Any = None,
) -> LifeTable:
    """The table of central rates `m` (..., age) at the groups that start at `ages`; the last is open."""
    m, ages = np.asarray(m, float), np.asarray(ages)
    if m.shape[-1] != len(ages) or (np.diff(ages) <= 0).any() or (m < 0).any():
        raise DataError("A life table needs one rate, not negative, for each of its rising ages.")
    widths = np.append(np.diff(ages), 1.0)
    a = np.array(
        np.broadcast_to(_time_lived(m, ages, widths, sex, rule, infant) if ax is None else ax, m.shape)
    )
    q = m_to_q(m, rule, width=widths, ax=a)
    with np.errstate(divide="ignore"):
        q[..., -1], a[..., -1] = 1, 1 / m[..., -1]
    survivors = np.ones_like(q)
    np.cumprod(1 - q[..., :-1], axis=-1, out=survivors[..., 1:])
    deaths = survivors * q
    return LifeTable(ages, m, q, a, survivors, deaths, widths * (survivors - deaths) + a * deaths)


def _time_lived(
    m: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str, rule: str, infant: str
) -> np.ndarray:
    if infant not in INFANT_RULES:
        raise ModelError(f"Unknown infant rule {infant!r}: choose from {', '.join(INFANT_RULES)}.")
    if rule == "constant-force":
        hazard = np.clip(widths * m, 1e-6, 500)
        return widths * (1 / hazard - 1 / np.expm1(hazard))
    a = np.array(np.broadcast_to(widths / 2, m.shape))
    wide = widths > 1
    # Greville's correction for mortality that rises by a tenth a year within a group.
    a[..., wide] = np.maximum(a[..., wide] - widths[wide] ** 2 / 12 * (m[..., wide] - 0.1), widths[wide] / 5)
    a[..., wide & (ages == 1)] = 1.5
    if ages[0] == 0 and widths[0] > 1:
        a[..., 0] = widths[0] / 8
    elif ages[0] == 0:
        by_sex = []
        for breaks, intercepts, slopes in INFANT_RULES[infant]:
            piece = np.searchsorted(breaks, m[..., 0], side="right")
            by_sex.append(np.take(intercepts, piece) + np.take(slopes, piece) * m[..., 0])
        a[..., 0] = by_sex[sex == "male"] if sex in ("female", "male") else np.mean(by_sex, axis=0)
    return a


def kannisto(m: np.ndarray, ages: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Carry rates that stop before `end` on to `LAST_AGE`, by a line in logit m at the last 20 ages."""
    if end < CLOSABLE_FROM:
        raise DataError(
            f"The ages stop at {end - 1}, too young to close a life table: include ages up to "
            f"{CLOSABLE_FROM - 1}."
        )
    middles = (ages + np.append(ages[1:], end)) / 2
    old = middles >= min(end, 100) - CLOSING_AGES
    if old.sum() < 3:
        raise DataError("Closing a life table needs three age groups in the last 20 years of age.")
    rates = np.minimum(m[..., old], 0.95)
    if (rates == 0).any():
        raise DataError(
            "Some old ages have no deaths, so their rates cannot close a life table: fit a model."
        )
    line = np.log(rates / (1 - rates)) @ np.linalg.pinv(np.vander(middles[old] - end, 2)).T
    more = np.arange(end, max(end, LAST_AGE) + 1)
    logit = line[..., 1:] + np.maximum(line[..., :1], 0) * (more + 0.5 - end)
    return np.concatenate([m, 1 / (1 + np.exp(-logit))], axis=-1), np.concatenate([ages, more])


def single_ages(m: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's rate at each of its ages, and the open group's up to `LAST_AGE`."""
    every = np.arange(ages[0], max(ages[-1], LAST_AGE) + 1)
    return m[..., np.searchsorted(ages, every, side="right") - 1], every
