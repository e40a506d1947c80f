"""From the quantities that files hold to deaths and exposures, or to rates."""

import numpy as np

from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.within_group import rates_by_population
from bayesmort.errors import DataError

_EXPOSURES = ("exposure", "initial", "population", "january")
# The sets of quantities that make a data set, best first.
RECIPES: list[tuple[str, ...]] = [
    *((events, exposure) for events in ("deaths", "m", "q") for exposure in _EXPOSURES),
    ("deaths", "m"),
    ("m", "q"),
    ("m",),
    ("q",),
    ("dx", "Lx"),
    ("dx", "lx"),
    ("lx",),
]


def derive(
    arrays: dict[str, np.ndarray],
    ages: np.ndarray,
    widths: np.ndarray,
    sexes: list[str],
    initial: bool,
    remarks: list[str],
) -> dict[str, np.ndarray]:
    """Deaths and exposure, or m and q, from (population, age, year) arrays of one recipe."""
    if "january" in arrays:
        remarks.append("Exposures are the mean of the 1 January populations at each year's start and end.")
    if "population" in arrays:
        remarks.append(
            "The population was taken as a mid-year count, and so as the exposure. If it is counted on "
            "1 January, give --quantity january-population or --column january-population=HEADER."
        )
    exposure = next((arrays[name] for name in _EXPOSURES if name in arrays), None)
    if exposure is not None and "deaths" in arrays:
        return {"deaths": arrays["deaths"], "exposure": exposure}
    if exposure is not None:
        remarks.append("Deaths were computed from the rates and the exposures.")
        rates = arrays["m"] if "m" in arrays else rates_by_population(arrays["q"], ages, widths, sexes)
        deaths = exposure * (rates / (1 + rates / 2) if initial else rates)
        if initial and "q" in arrays:
            deaths = np.where((widths == 1)[:, None] & ~np.isnan(rates), exposure * arrays["q"], deaths)
        return {"deaths": np.where(exposure == 0, 0, deaths), "exposure": exposure}
    if "deaths" in arrays:
        remarks.append("Exposures were computed as deaths over rates; cells with a zero rate are masked.")
        return {"deaths": arrays["deaths"], "exposure": _ratio(arrays["deaths"], arrays["m"])}
    if "Lx" in arrays:
        return {"m": _ratio(arrays["dx"], arrays["Lx"])}
    if "dx" in arrays:
        return {"q": _ratio(arrays["dx"], arrays["lx"])}
    if "lx" in arrays:
        following = np.concatenate([arrays["lx"][:, 1:], np.full_like(arrays["lx"][:, :1], np.nan)], axis=1)
        return {"q": 1 - _ratio(following, arrays["lx"])}
    return arrays


def check_scale(
    arrays: dict[str, np.ndarray], ages: np.ndarray, source: str, options: ReadOptions, remarks: list[str]
) -> None:
    """Catch rates per 1,000 and populations in thousands that the file does not declare."""
    cure = "If the rates are per 1,000 or per 100,000, give --rate-scale 1000 or 100000"
    if "q" in arrays and (arrays["q"] > 1).any():
        raise DataError(f"{source}: death probabilities reach {np.nanmax(arrays['q']):g}, above 1. {cure}.")
    rates = arrays.get("m", arrays.get("q"))
    if rates is not None and options.rate_scale is None and _beyond_human(rates, ages):
        raise DataError(
            f"{source}: the rates are too high for people. {cure}; if they are right, --rate-scale 1."
        )
    exposure = next((arrays[name] for name in _EXPOSURES if name in arrays), None)
    if (
        exposure is not None
        and "deaths" in arrays
        and _beyond_human(_ratio(arrays["deaths"], exposure), ages)
    ):
        remarks.append(
            f"{source}: deaths over exposures are too high for people. Are the two swapped, or the exposures "
            "in thousands? A heading can say so: 'exposure (thousands)'."
        )


def _beyond_human(rates: np.ndarray, ages: np.ndarray) -> bool:
    for low, high, ceiling in ((5, 40, 0.2), (0, 90, 1.0), (90, 105, 3.0)):
        part = rates[:, (ages >= low) & (ages < high)]
        if (part > ceiling).sum() > (part > 0).sum() / 3:
            return True
    return False


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return numerator / np.where(denominator > 0, denominator, np.nan)
