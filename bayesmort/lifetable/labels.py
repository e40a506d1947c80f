"""Plain words for the indicators, in notices and in reports."""

import re
from typing import NamedTuple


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


def lower_first(text: str) -> str:
    """A title as it stands inside a sentence."""
    return text[:1].lower() + text[1:]
