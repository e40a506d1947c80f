import numpy as np
import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def simulate():
    """Poisson deaths from a Lee-Carter surface whose index is a random walk with drift."""

    def data(seed, *, regions=1, ages=range(60, 75), years=range(1990, 2010), cohort_sd=0.0, noise_sd=0.0):
        rng = np.random.default_rng(seed)
        ages, years = np.array(ages), np.array(years)
        kappa = rng.normal(-0.02, 0.02, (regions, 1, len(years))).cumsum(axis=-1)
        cohort = years - ages[:, None]
        eta = -10 + 0.09 * ages[:, None] + np.linspace(1.8, 0.2, len(ages))[:, None] * kappa
        eta += 0.05 * np.sin(ages[:, None])  # were it straight in age, CBD would be true as well
        eta += rng.normal(0, cohort_sd, np.ptp(cohort) + 1)[cohort - cohort.min()]
        exposure = np.full(eta.shape, 3e5)
        deaths = rng.poisson(exposure * np.exp(eta + rng.normal(0, noise_sd, eta.shape)))
        names = [f"R{number}" for number in range(regions)]
        return bm.MortalityData.from_arrays(deaths, exposure, ages=ages, years=years, region=names)

    return data
