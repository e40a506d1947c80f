"""Errors of fitted or forecast central rates, on the original and the log scale."""

import numpy as np

from bayesmort.data.grid import Floats


def error_measures(observed_m: Floats, fitted_m: Floats) -> dict[str, float]:
    """Missing cells are left out, and so is a cell from a measure that would divide by zero in it.

    `mape` is in percent; `sape` and `sapel` are sums of fractions.
    """
    observed, fitted = np.asarray(observed_m, float), np.asarray(fitted_m, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        error, log_error = observed - fitted, np.log(observed / fitted)
        terms = {
            "ssel": log_error**2,
            "sse": error**2,
            "sapel": np.abs(log_error / np.log(observed)),
            "sape": np.abs(error / observed),
        }
    sums = {name: float(values[np.isfinite(values)].sum()) for name, values in terms.items()}
    count = int(np.isfinite(terms["sape"]).sum())
    return sums | {"mape": 100 * sums["sape"] / count if count else np.nan}
