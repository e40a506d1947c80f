"""The liability on other bases: the usual sensitivities, and the bridge from a published basis."""

import numpy as np
import pandas as pd

from bayesmort.actuarial.basis.paths import Basis
from bayesmort.lifetable.payments import Interest, log_discounts
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.surfaces.long_term import PERIOD, LongTermRate
from bayesmort.surfaces.single_ages import AGES

INTEREST_SHIFT, LONG_TERM_SHIFT, LIGHTER = 0.01, 0.5, 0.1
UNCHANGED, PUBLISHED, FITTED_LEVEL = "unchanged", "The published basis", "With the fit's level"


def altered_rates(q: Floats, basis: Basis, years: Integers) -> dict[str, Floats]:
    """A life's mean q (year, age) as it is, and under each sensitivity, by name."""
    rate = basis.surface.long_term_rate
    ahead = np.maximum(years - (basis.surface.data.time.last_year if basis.has_fit else years[0] - 1), 0)
    shift = LongTermRate(1, LONG_TERM_SHIFT, rate.period if rate else PERIOD)
    faster = np.exp(-shift.spread(np.arange(AGES, dtype=float), ahead.max())[:, ahead].T)
    a_year_younger = np.hstack([q[:, :1], q[:, :-1]])
    altered = {
        UNCHANGED: q,
        f"Long-term improvement {LONG_TERM_SHIFT:g} points higher": q * faster,
        f"Long-term improvement {LONG_TERM_SHIFT:g} points lower": q / faster,
        f"Mortality {LIGHTER:.0%} lower": q * (1 - LIGHTER),
        "Mortality of lives a year younger": np.where(np.isnan(a_year_younger), q, a_year_younger),
    }
    # Certain death ends a table, and stays.
    return {name: np.where(q == 1, 1, own) for name, own in altered.items()}


def bridging_rates(published: Floats, fitted: Floats) -> dict[str, Floats]:
    """A life's q (year, age) on the published basis, and with the fit's level in the first year."""
    level = np.nan_to_num(fitted[0] / published[0], nan=1, posinf=1)
    return {PUBLISHED: published, FITTED_LEVEL: np.where(published == 1, 1, published * level)}


def at_other_interest(present_values: Floats, times: Floats, interest: Interest) -> dict[str, float]:
    """The value with every spot rate shifted, from each year's present value and mean time of payment."""
    whole = np.arange(len(times) + 1)

    def discounts(shift: float) -> Floats:
        return np.exp(np.interp(times, whole, log_discounts(np.add(interest, shift), len(times))))

    return {
        f"Interest {100 * INTEREST_SHIFT:g} point {word}": float(
            present_values @ (discounts(shift) / discounts(0))
        )
        for word, shift in (("higher", INTEREST_SHIFT), ("lower", -INTEREST_SHIFT))
    }


def as_table(values: dict[str, float], before: Floats | float) -> pd.DataFrame:
    """Named values, each with its change from `before`."""
    table = pd.DataFrame({"basis": list(values), "value": list(values.values())})
    return table.assign(change=table["value"] - before)
