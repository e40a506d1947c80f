"""What a fit says of its rating factors and of its law of mortality."""

import numpy as np
import pandas as pd

from bayesmort.data.grid import REFERENCE_RATE, Floats
from bayesmort.errors import ModelError
from bayesmort.models.frame import Rows
from bayesmort.models.terms import RatingFactor, Reference
from bayesmort.models.terms.law import CENTRE, CONSTANT, LEVEL, SLOPE
from bayesmort.results.criteria import Assessed
from bayesmort.surfaces.summaries import statistics

COLUMNS = ["factor", "level", "deaths", "multiple", "lower", "upper", "credibility"]


def factor_effects(fit: Assessed, level: float) -> pd.DataFrame:
    """See `Fit.factor_effects`."""
    data, used = fit.data, fit.design.used
    deaths = np.where(used, data.deaths.values, 0).sum(axis=(1, 2))
    fitted = np.where(used, data.central_exposure.values * fit.fitted_rates().values, 0).sum(axis=(1, 2))
    parts = []
    for term in fit.model.terms:
        if isinstance(term, Reference):
            rows, name = fit.design.frame.rows(term.by), "against the reference"
            effects = _ratios_to_the_reference(fit, rows)
            spread = np.array([fit.model.all_priors["log_ratio"].arguments.get("sigma", np.nan)])
        elif isinstance(term, RatingFactor) and len(term.labels) > 1:
            rows, name = term.rows(data), term.column
            effects = _against_the_whole(fit, term, rows.sums(fitted))
            spread = fit.parameters().get(f"{term.name}_spread", np.array([np.nan]))
        else:
            continue
        # Bühlmann's factor. A log rate's variance from its own data is one over its expected deaths.
        signal = spread[:, None] ** 2 * rows.sums(fitted)
        credibility = 1.0 if fit.method == "point" else (signal / (1 + signal)).mean(axis=0)
        median, lower, upper = _with_interval(np.exp(effects), level)
        values = (name, rows.labels, rows.sums(deaths), median, lower, upper, credibility)
        parts.append(pd.DataFrame(dict(zip(COLUMNS, values, strict=True))))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)


def _with_interval(draws: Floats, level: float) -> Floats:
    """The median and the ends of its interval, which a point fit does not have."""
    found = statistics(draws, level)[1:]
    if len(draws) == 1:
        found[1:] = np.nan
    return found


def _against_the_whole(fit: Assessed, term: RatingFactor, deaths: Floats) -> Floats:
    """Each level's log multiple (draw, level), less the mean over the levels' deaths."""
    slot = fit.design.slots[f"{term.name}_effect"]
    effects = np.zeros((fit.n_draws, len(term.labels)))
    effects[:, [term.labels.index(label) for label in slot.rows.labels]] = fit.parameters()[slot.name]
    return effects - (effects @ deaths / deaths.sum())[:, None]


def _ratios_to_the_reference(fit: Assessed, rows: Rows) -> Floats:
    """The log ratio (draw, row) of the fitted deaths to those at the reference's rates."""
    data = fit.data
    exposure = np.where(fit.design.used, data.central_exposure.values, 0)
    expected = (exposure * data.covariates[REFERENCE_RATE].values).sum(axis=(1, 2))
    fitted = np.array(
        [
            (fit.central_rates(population=label).values[:, 0] * own).sum(axis=(1, 2))
            for label, own in zip(data.populations, exposure, strict=True)
        ]
    )
    return np.log(rows.sums(fitted).T / rows.sums(expected))


def has_law(fit: Assessed) -> bool:
    """See `Fit.has_law`."""
    model = fit.design.model
    return model.is_graduation and model.link == "log" and not model.needs_priors


def law_parameters(fit: Assessed, level: float) -> pd.DataFrame:
    """See `Fit.law_parameters`."""
    if not has_law(fit):
        raise ModelError(
            f"{fit.model.name} has no law of the force of mortality: choose gompertz or makeham."
        )
    draws = fit.parameters()
    slope = draws[SLOPE]
    with np.errstate(invalid="ignore", divide="ignore"):  # rates that do not rise have no mode
        found = {"mode": CENTRE + (np.log(slope) - draws[LEVEL]) / slope, "scale": 1 / slope}
    if CONSTANT in draws:
        found["constant"] = np.exp(draws[CONSTANT])
    parts = []
    for name, values in found.items():
        median, lower, upper = _with_interval(values, level)
        own = {"population": fit.design.slots[SLOPE].rows.labels, "parameter": name}
        parts.append(pd.DataFrame(own | {"estimate": median, "lower": lower, "upper": upper}))
    return pd.concat(parts).sort_values("population", kind="stable", ignore_index=True)


def describe_law(fit: Assessed, level: float = 90) -> str:
    """The `law_parameters` as lines of text, without the intervals that a point fit lacks."""
    return law_parameters(fit, level).dropna(axis=1).to_string(index=False, float_format="{:.4g}".format)
