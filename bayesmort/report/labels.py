"""Plain words for indicators, parameters and periods."""

import re
from typing import NamedTuple

import xarray as xr

from bayesmort.data import MortalityData


class Label(NamedTuple):
    """An indicator's name for a reader, and the unit, factor and decimals with which it is shown."""

    title: str
    unit: str = ""
    factor: float = 1.0
    decimals: int = 1

    def __str__(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


INDICATORS = {
    "e0": Label("Life expectancy at birth", "years"),
    "infant_mortality": Label("Infant mortality", "deaths per 1,000 births", 1000, 2),
    "modal_age": Label("Commonest adult age at death", "years"),
    "gini": Label("Inequality of lifespans", "Gini index, 0 to 1", 1, 3),
    "gini_debon": Label("Inequality of lifespans", "Gini index of Debón et al.", 1, 3),
    "iqr": Label("Spread of the middle half of deaths", "years"),
    "asdr": Label("Age-standardised death rate", "per 100,000", 1, 0),
    "annuity": Label("Value of an annuity of 1 a year", "", 1, 2),
    "transformation_coefficient": Label("Transformation coefficient", "% of capital a year", 100, 3),
    "pension": Label("Pension", "a year", 1, 2),
}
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


def indicator_label(name: object) -> Label:
    """The label of an indicator; a name that is not known stands for itself."""
    text = str(name or "")
    if text in INDICATORS:
        return INDICATORS[text]
    if not (life := re.fullmatch(r"(cohort_)?e(\d+)(?::(\d+))?", text)):
        return Label(text, decimals=3)
    start = "birth" if life[2] == "0" else life[2]
    if life[3]:
        return Label(f"Years lived in the {life[3]} from {start}", decimals=2)
    return Label(f"{'Cohort life' if life[1] else 'Life'} expectancy at {start}", "years")


def in_plain_words(notice: str) -> str:
    """A notice of the life tables, with the indicators' titles in place of their names."""
    names = r"\b(e0|e65|infant_mortality|modal_age|gini|iqr)\b"
    text = re.sub(names, lambda name: lower_first(indicator_label(name[0]).title), notice)
    return text[:1].upper() + text[1:] if re.match(names, notice) else text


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


def period_label(data: MortalityData, year: int) -> str:
    """A year, or the period of several that starts with it."""
    step = data.time.step
    return str(year) if step == 1 else f"{year}-{year + step - 1}"


def lower_first(text: str) -> str:
    """A title as it stands inside a sentence."""
    return text[:1].lower() + text[1:]
