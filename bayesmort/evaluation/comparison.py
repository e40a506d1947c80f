"""Ranking fits to the same cells."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.errors import ModelError, notify
from bayesmort.evaluation.elpd import fitted_cells, pointwise_elpd
from bayesmort.evaluation.scores import stacking_weights
from bayesmort.results import Fit

CURE = "Refit them alike, or compare their forecasts with `backtest`."


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """One row a fit, best first: by PSIS-LOO when all are NUTS fits, otherwise by AIC."""
    return compare_with_cells(fits)[0]


def compare_with_cells(fits: Mapping[str, Fit]) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The comparison, and each fit's `pointwise_elpd` if it rests on them."""
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError("A comparison needs two or more fits, each with a name.")
    _require_alike(fits)
    table = _criteria(fits)
    for name, fit in fits.items():
        if fit.advice:
            fault = ", as it did not converge" if fit.diagnostics else ""
            notify(f"The place of {name} is in doubt{fault}. {fit.advice}")
    if points := [name for name, fit in fits.items() if fit.method == "point"]:
        if len(points) < len(fits):
            notify(f"Ranked by AIC, because LOO needs a posterior and {points[0]} is a point fit.")
        support = np.exp(-table.delta_aic / 2)
        return table.assign(weight=support / support.sum()).sort_values("aic", kind="stable"), {}
    cells = {name: pointwise_elpd(fit).sort_index() for name, fit in fits.items()}
    for name, pointwise in cells.items():
        if pointwise.high_k.any():
            notify(_where_high(name, pointwise))
    return _leave_one_out(cells).join(table).sort_values("elpd_loo", ascending=False, kind="stable"), cells


def _require_alike(fits: Mapping[str, Fit]) -> None:
    def values(fit: Fit) -> pd.Series:
        return pd.Series(fit.observations().values[fit.used.values], fitted_cells(fit)).sort_index()

    (first, reference), *others = fits.items()
    expected = values(reference)
    for name, fit in others:
        if fit.model.observable != reference.model.observable:
            raise ModelError(
                f"{first} models {reference.model.observable} and {name} models {fit.model.observable}, "
                f"so their likelihoods are not on one scale. {CURE}"
            )
        found = values(fit)
        if len(odd := expected.index.symmetric_difference(found.index)):
            population, age, year = odd[0]
            raise ModelError(
                f"{first} and {name} were fitted to different cells ({len(expected)} and {len(found)}): "
                f"only one has {population}, age {age}, {year}. {CURE}"
            )
        if len(odd := expected.index[~np.isclose(expected, found.reindex(expected.index), rtol=1e-9)]):
            population, age, year = odd[0]
            raise ModelError(
                f"{first} and {name} were fitted to different data, first at {population}, age {age}, "
                f"{year}. {CURE}"
            )


def _criteria(fits: Mapping[str, Fit]) -> pd.DataFrame:
    figures = ("method", "n_parameters", "log_likelihood", "aic", "aicc", "bic")
    rows = [{figure: getattr(fit, figure) for figure in figures} for fit in fits.values()]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="name"))
    for criterion in ("aic", "aicc", "bic"):
        table[f"delta_{criterion}"] = table[criterion] - table[criterion].min()
        table[f"rank_{criterion}"] = table[criterion].rank(method="min").astype(int)
    table["figures_of"] = [fit.criteria_label for fit in fits.values()]
    return table.assign(converged=[fit.diagnostics and fit.diagnostics.converged for fit in fits.values()])


def _leave_one_out(cells: dict[str, pd.DataFrame]) -> pd.DataFrame:
    def gathered(column: str) -> pd.DataFrame:
        return pd.DataFrame({name: pointwise[column] for name, pointwise in cells.items()})

    columns: dict[str, pd.Series] = {}
    for kind in ("loo", "waic"):
        elpd = gathered(f"elpd_{kind}")
        behind = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
        columns |= {
            f"elpd_{kind}": elpd.sum(),
            f"se_{kind}": np.sqrt(len(elpd) * elpd.var(ddof=0)),
            f"p_{kind}": gathered(f"p_{kind}").sum(),
            f"diff_{kind}": behind.sum(),
            f"se_diff_{kind}": np.sqrt(len(elpd) * behind.var(ddof=0)),
        }
    table = pd.DataFrame(columns).rename_axis("name")
    weights = stacking_weights(gathered("elpd_loo").to_numpy())
    return table.assign(weight=weights, n_high_pareto_k=gathered("high_k").sum())


def _where_high(name: str, pointwise: pd.DataFrame) -> str:
    high = pointwise[pointwise.high_k].reset_index()
    worst = high.loc[high.pareto_k.idxmax()]
    ages, years = (", ".join(map(str, high[dim].value_counts().index[:3])) for dim in ("age", "year"))
    return (
        f"{name}: Pareto k is high in {len(high)} of {len(pointwise)} cells, mostly at ages {ages} and in "
        f"{years}; the highest, {worst.pareto_k:.2f}, is {worst.population}, age {worst.age}, {worst.year}. "
        "LOO flatters the model there. A negbin likelihood, or shock years, usually helps."
    )
