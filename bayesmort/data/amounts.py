"""Telling amounts of pension from counts of lives, by how roughly their rates run with age."""

import numpy as np

from bayesmort.data.grid import AMOUNT_PER_DEATH, Floats, Integers
from bayesmort.data.mortality import MortalityData, with_remark

YOUNGEST_AGE = 40
FEWEST_PAIRS = 5
# Counts have a dispersion near 1. A large population may show more, but then its rates still run smoothly.
LEAST_DISPERSION, LEAST_ROUGHNESS, PLAIN_DISPERSION = 5, 0.1, 1000


def amount_per_death(data: MortalityData) -> float | None:
    """If the deaths are plainly amounts, their variance over their mean: the amount that acts as one death.

    The deaths of two neighbouring ages split as a binomial would if they were counts. That needs no model
    of their level in each year.
    """
    adult = (data.ages >= YOUNGEST_AGE) & np.isfinite(data.age_widths)
    if not data.has_counts or adult.sum() < 3:
        return None
    seen = data.observed.values[:, adult]
    deaths = np.where(seen, data.deaths.values[:, adult], 0)
    exposure = np.where(seen, data.central_exposure.values[:, adult], 0)
    expected = exposure * _age_pattern(data.ages[adult], deaths, exposure)[:, None]
    both = deaths[:, :-1] + deaths[:, 1:]
    pairs = seen[:, :-1] & seen[:, 1:] & (both > 0)
    if pairs.sum() < FEWEST_PAIRS:
        return None
    both, younger = both[pairs], deaths[:, :-1][pairs]
    share = expected[:, :-1][pairs] / (expected[:, :-1] + expected[:, 1:])[pairs]
    squares = ((younger - share * both) ** 2).sum()
    dispersion = squares / (both * share * (1 - share)).sum()
    roughness = 2 * np.sqrt(squares / (both**2).sum())
    width = data.age_widths[adult].max()
    is_rough = dispersion > LEAST_DISPERSION and roughness > LEAST_ROUGHNESS * np.sqrt(width)
    is_plain = dispersion > PLAIN_DISPERSION * width**3  # wide groups stray further from a smooth curve
    return float(dispersion) if is_rough or is_plain else None


def _age_pattern(ages: Integers, deaths: Floats, exposure: Floats) -> Floats:
    """A smooth curve through the rates of all populations and years together."""
    deaths, exposure = deaths.sum(axis=(0, 2)), exposure.sum(axis=(0, 2))
    known = deaths > 0
    if known.sum() < 2:
        return np.ones(len(ages))
    degree = 3 if known.sum() > 7 else 1
    log_rates = np.log(deaths[known] / exposure[known])
    curve = np.polynomial.Polynomial.fit(ages[known], log_rates, degree, w=np.sqrt(deaths[known]))
    return np.exp(curve(np.clip(ages, ages[known][0], ages[known][-1])))


def mind_amounts(data: MortalityData, rescale: bool) -> MortalityData:
    """The data, with a remark if they seem to be amounts.

    With `rescale` they are put in units that vary as counts of deaths would. Their rates stay the same.
    """
    if (unit := amount_per_death(data)) is None:
        return data
    remark = f"The deaths vary {unit:,.0f} times as much as counts would, as amounts of pension do. "
    if not rescale:
        cure = (
            f"If they are amounts, divide deaths and exposures by {unit:,.0f}, or intervals are too narrow."
        )
        return with_remark(data.to_dataset(), remark + cure)
    remark += f"Each {unit:,.0f} is counted as one death. `experience` is exact, from members' records."
    dataset = data.with_covariate(AMOUNT_PER_DEATH, unit).to_dataset()
    counts = {name: dataset[name] / unit for name in ("deaths", "exposure")}
    return with_remark(dataset.assign(counts), remark)
