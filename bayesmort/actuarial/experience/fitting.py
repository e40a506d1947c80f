"""A scheme's own basis: its cells fitted relative to a reference, or graduated."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError, notify, without_notices
from bayesmort.evaluation import compare
from bayesmort.models import Model, Prior, RatingFactor, relative
from bayesmort.models.graduations import GRADUATIONS
from bayesmort.results import Fit

# A scheme's members are selected, and may lie much further from the nation than one of its regions does.
LOG_RATIO = Prior("StudentT", nu=3, mu=0, sigma=0.3)
YOUNGEST_MEMBER = 16
NO_FACTORS = "no factors"


def cell_data(cells: pd.DataFrame, regions: Sequence[str], source: str, like: Fit | None) -> MortalityData:
    """The cells for every region and sex, pooled to the ages and periods of a reference if there is one."""
    ages = np.arange(cells["age"].min(), cells["age"].max() + 1)
    widths, first, step = np.ones(len(ages)), int(cells["year"].min()), 1
    if like is not None:
        larger = like.data
        known = np.logical_and.reduce([like.informed_ages(label) for label in larger.populations])
        # Deferred members and spouses may be younger than anyone in the records.
        known &= larger.ages + larger.age_widths > min(ages[0], YOUNGEST_MEMBER)
        if not (known & (larger.ages + larger.age_widths > ages[0]) & (larger.ages <= ages[-1])).any():
            raise DataError(f"The reference ({larger.describe()}) has none of the records' ages.")
        kept = slice(known.argmax(), len(known) - known[::-1].argmax())
        ages, widths, step = larger.ages[kept], larger.age_widths[kept], larger.time.step
        first = max(first - (first - larger.time.first) % step, larger.time.first)
        inside = cells["age"].between(ages[0], ages[-1] + widths[-1] - 1) & (cells["year"] >= first)
        if not inside.all():
            notify(
                f"The fit keeps to the reference's ages and years ({larger.age_range}, from "
                f"{larger.time.first}), and so leaves out {cells['deaths'][~inside].sum():,} of the deaths."
            )
        cells = cells[inside]
    sexes, years = sorted(cells["sex"].unique()), np.arange(first, cells["year"].max() + 1, step)
    population = pd.Index(regions).get_indexer(cells["region"]) * len(sexes) + np.searchsorted(
        sexes, cells["sex"]
    )
    at = (population, np.searchsorted(ages, cells["age"], side="right") - 1, (cells["year"] - first) // step)
    deaths, exposure = np.zeros((2, len(regions) * len(sexes), len(ages), len(years)))
    np.add.at(deaths, at, cells["deaths"])
    np.add.at(exposure, at, cells["exposure"])
    with without_notices():  # records always leave some cells empty
        return MortalityData.from_arrays(
            deaths,
            exposure,
            ages=ages,
            years=years,
            region=np.repeat(regions, len(sexes)).tolist(),
            sex=sexes * len(regions),
            age_widths=widths,
            year_step=step,
            source=source,
        )


def model_for(name: str, factors: Sequence[RatingFactor], shock_years: Sequence[int] | None = None) -> Model:
    """`relative` or a graduation. Lives die independently, so their deaths are Poisson."""
    if name == "relative":
        return relative(
            factors, likelihood="poisson", priors={"log_ratio": LOG_RATIO}, shock_years=shock_years
        )
    if name not in GRADUATIONS:
        raise ModelError(f"Records are fitted by relative, {listing(GRADUATIONS)}, not by {name!r}.")
    return GRADUATIONS[name](factors)


def compare_factors(whole: Fit, refit: Callable[[Model], Fit]) -> pd.DataFrame:
    """`bayesmort.compare` of the fit with all factors, with none, with each alone and without each."""
    factors = whole.model.rating_factors
    sets = [
        (),
        *((one,) for one in factors),
        *(tuple(own for own in factors if own != one) for one in factors),
    ]
    named = {" + ".join(own.column for own in chosen) or NO_FACTORS: chosen for chosen in [*sets, factors]}
    others = [term for term in whole.model.terms if not isinstance(term, RatingFactor)]
    fits = {
        name: whole
        if chosen == factors
        else refit(whole.model.replace(name=whole.model.name, terms=[*others, *chosen]))
        for name, chosen in named.items()
    }
    return compare(fits).rename_axis("factors")
