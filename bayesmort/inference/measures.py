"""Errors of fitted central rates, on the log scale and on the rates' own."""

import numpy as np
from numpy.typing import ArrayLike


def error_measures(observed_m: ArrayLike, fitted_m: ArrayLike) -> dict[str, float]:
    """Sums of squared and of absolute relative errors, and the mean absolute percentage error.

    Missing cells are left out. So are zero rates, except from `sse`, and rates of one from `sapel`.
    """
    observed, fitted = np.broadcast_arrays(np.asarray(observed_m, float), np.asarray(fitted_m, float))
    known = np.isfinite(observed) & np.isfinite(fitted)
    sse = ((observed[known] - fitted[known]) ** 2).sum()
    positive = known & (observed > 0)
    observed, fitted = observed[positive], fitted[positive]
    log_error, relative = np.log(observed / fitted), np.abs(fitted / observed - 1)
    return {
        "ssel": float((log_error**2).sum()),
        "sse": float(sse),
        "sapel": float(np.abs(log_error[observed != 1] / np.log(observed[observed != 1])).sum()),
        "sape": float(relative.sum()),
        "mape": float(100 * relative.mean()) if relative.size else np.nan,
    }
