"""Actual against expected deaths, by lives and by amounts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.actuarial.basis.assumptions import Assumptions, Life
from bayesmort.actuarial.basis.paths import Basis
from bayesmort.actuarial.experience.factors import level_column
from bayesmort.data.grid import Floats
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.table import LAST_AGE
from bayesmort.results import Fit
from bayesmort.results.relative_data import TYPICAL_PATHS, ratio_with_interval

AGE_BAND = 5
COLUMNS = ["weight", "factor", "level", "actual", "expected", "ratio", "lower", "upper"]


def standard_rates(cells: pd.DataFrame, reference: Fit | None, published: Assumptions) -> Floats:
    """Each cell's force of mortality on a reference or a base table; NaN where that lacks its age."""
    first, last = int(cells["year"].min()), int(cells["year"].max())
    forecast = None
    if reference is not None:
        if first < reference.years[0] and not published.base:
            raise DataError(
                f"The records start in {first}, and the reference in {reference.years[0]}: start the study "
                "later with --from, or fit the reference to more years."
            )
        to, paths = max(last, reference.data.time.last_year + 1), min(reference.n_draws, TYPICAL_PATHS)
        forecast = reference.forecast(to, paths=paths, noise=False, shocks=False)
    basis = Basis(forecast, first, last, "learned-central", published)
    rates = np.full(len(cells), np.nan)
    for sex, own in cells.reset_index(drop=True).groupby("sex"):
        row = _population_of(str(sex), basis)
        ages, years = np.minimum(own["age"], LAST_AGE - 1), own["year"] - first
        with np.errstate(divide="ignore"):
            q = np.exp(np.log(basis.q(row, basis.years)).mean(axis=0))
        # Where a table ends in certain death, a life that is still there is given a rate of 2.
        rates[own.index] = np.minimum(_force(q, basis, row)[years, ages], 2)
    basis.announce([Life(_population_of(str(sex), basis)) for sex in cells["sex"].unique()])
    if (unknown := np.isnan(rates)).all():
        raise DataError("The reference or the base table has no rate at any age of the records.")
    if unknown.any():
        young = cells[unknown]
        notify(
            f"There are no expected rates at ages up to {young['age'].max()}, so actual against expected "
            f"leaves out their {young['deaths'].sum():,} deaths and {young['exposure'].sum():,.0f} years."
        )
    return rates


def _force(q: Floats, basis: Basis, row: int) -> Floats:
    """The central rates (year, age) from which these q were made. A published q has a constant force."""
    with np.errstate(divide="ignore"):
        force = -np.log1p(-q)
    data, given = basis.surface.data, basis.assumptions
    if basis.has_fit and not (given.base or given.scale) and data.time.step == 1:
        label = basis.labels[row]
        is_single = (data.age_widths == 1) & basis.surface.informed_ages(label)
        own = basis.surface.central_rates(basis.years, population=label).values[:, 0, is_single]
        force[:, data.ages[is_single]] = np.exp(np.log(own).mean(axis=0)).T
    return force


def _population_of(sex: str, basis: Basis) -> int:
    rows = basis.rows_for(sex)
    if len(rows) == 1:
        return int(rows[0])
    if basis.has_fit:
        raise DataError(
            f"The records need one population of the sex {sex} in the reference, which holds "
            f"{listing(basis.labels, 8)}: fit the reference to one region, with that sex."
        )
    raise DataError(f"No base table is for the sex {sex}: give one as --base-table {sex}=FILE.")


def actual_against_expected(
    cells: pd.DataFrame, rates: Floats, factors: Sequence[str], by_amounts: bool, level: float
) -> pd.DataFrame:
    """The `COLUMNS`, for the whole and by sex, age band, year and each factor."""
    known = cells.assign(rate=rates).dropna(subset="rate")
    young = known["age"] // AGE_BAND * AGE_BAND
    bands = pd.Categorical(young).rename_categories(lambda age: f"{age}-{age + AGE_BAND - 1}")
    splits = {"all": "all", "sex": known["sex"], "age": bands, "year": known["year"]}
    splits |= {name: known[level_column(name)] for name in factors}
    weights = {"lives": ("deaths", "exposure", "exposure")}
    if by_amounts:
        weights["amounts"] = ("amount_deaths", "amount_exposure", "square_exposure")
    parts = []
    for weight, (deaths, exposure, squares) in weights.items():
        values = pd.DataFrame({"actual": known[deaths].astype(float)})
        values["expected"], values["variance"] = (known[name] * known["rate"] for name in (exposure, squares))
        for factor, levels in splits.items():
            sums = values.assign(level=levels).groupby("level", observed=True).sum().query("expected > 0")
            # The amounts vary as a count would, in units of their variance over their mean.
            unit = sums["variance"] / sums["expected"]
            ratios = ratio_with_interval(sums["actual"] / unit, sums["expected"] / unit, level)
            own = sums.assign(weight=weight, factor=factor, level=sums.index.astype(str), **ratios)
            parts.append(own[COLUMNS])
    return pd.concat(parts, ignore_index=True)
