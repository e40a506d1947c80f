"""Plain words for headings, a backtest's targets, parameters and periods."""

import math
import re

import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.lifetable.labels import indicator_label

PARAMETERS = {
    "alpha": "Level of mortality by age",
    "beta": "Response of each age to the period index",
    "kappa": "Period index",
    "gamma": "Cohort effect",
    "dispersion": "Dispersion of the death counts",
    "sigma": "Standard deviation of the errors",
    "shock": "Shocks",
}
PROPERTIES = {
    "drift": "yearly drift",
    "sigma": "standard deviation",
    "ar": "autoregression",
    "ma": "moving average",
    "mean": "long-run mean",
    "corr": "correlation",
    "scale": "scale",
}
HEADINGS = {
    "coverage50": "Coverage of the 50% interval (%)",
    "coverage90": "Coverage of the 90% interval (%)",
    "crps": "CRPS",
    "interval_score90": "90% interval score",
    "n_parameters": "Parameters",
    "n_high_pareto_k": "Cells with high Pareto k",
    "max_rhat": "Largest R-hat",
    "min_ess_bulk": "Smallest bulk ESS",
    "stationary_sd": "Long-run sd",
    "p_zeta_above_1": "P(ζ > 1)",
    "p_feller": "P(Feller)",
    "p_above": "P(above)",
    "p_value": "p-value",
    "p_loo": "Effective parameters",
    "p_waic": "Effective parameters",
    "alpha": "α",
    "zeta": "ζ",
    "sigma": "σ",
}
WORDS = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "loo": "LOO", "waic": "WAIC", "se": "SE", "delta": "Δ"}


def heading(column: object) -> str:
    """A column's name as a table shows it."""
    text = " ".join(WORDS.get(word, word) for word in str(column).split("_"))
    return HEADINGS.get(str(column), text[:1].upper() + text[1:])


def target_label(target: str) -> str:
    """What a backtest scored."""
    if target in ("e0 gap", "e0_gap"):
        return "Sex gap in life expectancy at birth"
    ages = target.removeprefix("log rate ")
    return indicator_label(target).title if ages == target else f"Log death rates, ages {ages}"


def parameter_label(values: xr.DataArray) -> str:
    """What a parameter is, in the words of the term that owns it or else in the customary ones."""
    if title := values.attrs.get("long_name"):
        return f"{title[:1].upper()}{title[1:]}"
    parts = re.fullmatch(r"([a-z]+)(\d*)(?:_(\w+))?", str(values.name))
    if not parts or parts[1] not in PARAMETERS:
        return str(values.name).replace("_", " ").capitalize()
    title = f"{PARAMETERS[parts[1]]} {parts[2]}".strip()
    return f"{title}: {PROPERTIES.get(parts[3], parts[3].replace('_', ' '))}" if parts[3] else title


def span_label(first: int, width: float) -> str:
    """An age group or a period, such as 65, 65-69 or 90+."""
    if math.isinf(width):
        return f"{first}+"
    return str(first) if width == 1 else f"{first}-{first + width - 1:.0f}"


def period_label(data: MortalityData, year: int) -> str:
    """A year, or the period of several that starts with it."""
    return span_label(year, data.time.step)
