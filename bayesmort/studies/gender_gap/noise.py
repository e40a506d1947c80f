"""What counting noise alone would do to the errors, if the fitted model were the truth."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmort.errors import Notice
from bayesmort.studies.gender_gap.point import moment_estimates
from bayesmort.studies.resampled import with_rates

if TYPE_CHECKING:
    from bayesmort.inference import Fit


def _real_and_simulated_errors(truth: "Fit", replicates: int, rng: np.random.Generator) -> np.ndarray:
    """(1 + replicates, age, year). A refit absorbs part of the noise, just as the real fit did."""
    from bayesmort.inference import fit

    data, used = truth.data, truth.used.values
    exposure = np.where(data.observed, data.central_exposure, np.nan)
    fitted = truth.fitted_rates().values
    errors = [data.central_rates().values / fitted]
    for deaths in rng.poisson(np.nan_to_num(exposure * fitted), (replicates, *data.shape)):
        refit = fit(truth.model, with_rates(data, deaths / exposure), method="point")
        errors.append(deaths / exposure / refit.fitted_rates().values)
    stacked = np.concatenate(errors)
    return np.where(used & (stacked > 0), stacked, np.nan)


def noise_band(
    male: "Fit", female: "Fit", rows: np.ndarray, replicates: int, level: float, seed: int
) -> pd.DataFrame:
    """Bands of zeta and the stationary standard deviation at these rows of two point fits' ages.

    The real errors are judged by the same estimator as the simulated ones, whatever the study's method.
    """
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        warnings.simplefilter("ignore", RuntimeWarning)
        men, women = (_real_and_simulated_errors(one, replicates, rng)[:, rows] for one in (male, female))
        actual = moment_estimates(men[0] / women[0])
        # The sexes are independent, so every pairing of their replicates is a replicate of the ratio.
        simulated = np.concatenate([moment_estimates(one / women[1:]) for one in men[1:]], axis=1)
    columns: dict[str, Any] = {}
    for name, values, observed in zip(("zeta", "stationary_sd"), simulated, actual, strict=True):
        lower, upper = np.nanpercentile(values, [50 - level / 2, 50 + level / 2], axis=0)
        beyond = (observed < lower) | (observed > upper)
        columns |= {
            f"{name}_noise_lower": lower,
            f"{name}_noise_upper": upper,
            f"{name}_beyond_noise": beyond,
        }
    return pd.DataFrame(columns)
