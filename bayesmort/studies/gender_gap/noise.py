"""What counting noise alone would do to the errors, if the fitted model were the truth."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmort.errors import Notice
from bayesmort.results import Fit, fit
from bayesmort.studies.gender_gap.point import moment_estimates
from bayesmort.studies.resampled import with_rates


def _real_and_simulated_errors(truth: Fit, replicates: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """(1 + replicates, population, age, year). A refit absorbs part of the noise, as the real fit did."""
    data, used = truth.data, truth.used.values
    exposure = np.where(data.observed, data.central_exposure, np.nan)
    fitted = truth.fitted_rates().values
    errors = [data.central_rates().values / fitted]
    for deaths in rng.poisson(np.nan_to_num(exposure * fitted), (replicates, *data.shape)):
        refit = fit(truth.model, with_rates(data, deaths / exposure), method="point", progress=False)
        errors.append(deaths / exposure / refit.fitted_rates().values)
    stacked = np.stack(errors)
    return np.where(used & (stacked > 0), stacked, np.nan)


def noise_band(
    fits: Sequence[Fit], rows: NDArray[np.int64], replicates: int, level: float, seed: int
) -> pd.DataFrame:
    """Bands of zeta and the stationary standard deviation at these rows of the ages.

    `fits` are point fits that hold the males and then the females, together or apart.
    The real errors are judged by the same estimator as the simulated ones, whatever the study's method.
    """
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        warnings.simplefilter("ignore", RuntimeWarning)
        errors = np.concatenate([_real_and_simulated_errors(one, replicates, rng) for one in fits], axis=1)
        men, women = errors[:, 0, rows], errors[:, 1, rows]
        actual = moment_estimates(men[0] / women[0])
        if len(fits) == 1:
            simulated = np.array(moment_estimates(men[1:] / women[1:]))
        else:  # the sexes are independent, so every pairing of their replicates is a replicate of the ratio
            simulated = np.concatenate([moment_estimates(one / women[1:]) for one in men[1:]], axis=1)
    columns: dict[str, NDArray[np.float64] | NDArray[np.bool_]] = {}
    for name, values, observed in zip(("zeta", "stationary_sd"), simulated, actual, strict=True):
        # Weibull's positions give a further replicate the stated chance of falling inside, even with few.
        lower, upper = np.nanpercentile(values, [50 - level / 2, 50 + level / 2], axis=0, method="weibull")
        beyond = (observed < lower) | (observed > upper)
        columns |= {
            f"{name}_noise_lower": lower,
            f"{name}_noise_upper": upper,
            f"{name}_beyond_noise": beyond,
        }
    return pd.DataFrame(columns)
