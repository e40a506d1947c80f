"""Posterior predictive checks: do data simulated from a fit look like the data?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.evaluation.elpd import chunks
from bayesmort.results import Fit
from bayesmort.streams import stream

REPLICATES = 400
SMALLEST_P = 0.01
ADVICE = {
    "dispersion": "The data scatter more than the model allows: try the negbin likelihood or more terms.",
    "pattern by age": "Some ages are fitted too high or too low throughout: try a model with alpha(x).",
    "pattern by year": "Some years are fitted too high or too low throughout: try another period term.",
    "pattern by cohort": "Generations differ in a way the model misses: try a cohort term (apc, rh, m7).",
    "runs along age": "Neighbouring ages err together: try another period term (lc2, plat).",
    "runs along year": "Errors persist from year to year, so forecasts will start off: try adaptive.",
}


@dataclass(frozen=True, repr=False)
class PredictiveChecks:
    """`table` sets each statistic beside its replicates; `pit` and `residuals` are on the data's grid."""

    table: pd.DataFrame
    pit: xr.DataArray
    residuals: xr.DataArray

    @property
    def advice(self) -> list[str]:
        """What to try, for each check that failed."""
        return [ADVICE[check] for check in self.table.index[~self.table.passed]]

    def __repr__(self) -> str:
        return "\n".join([self.table.round(3).to_string(), *self.advice])


def predictive_checks(fit: Fit, seed: int | None = None) -> PredictiveChecks:
    """Compare dispersion and residual patterns with replicated data.

    Parameters
    ----------
    fit : Fit
        By any method.
    seed : int, optional
        Of the replicates; by default the fit's.

    Returns
    -------
    PredictiveChecks
        A p-value is the share of replicates at least as extreme as the data.
    """
    rng = stream(fit.seed if seed is None else seed, "checks", fit.data.digest)
    used, observations = fit.used.values, fit.observations()
    pit, residuals = np.full((2, *used.shape), np.nan)
    ends = used.sum(axis=(1, 2)).cumsum()
    statistics = []
    for row, (cells, end) in enumerate(zip(used, ends, strict=True)):
        observed = observations.values[row][cells]
        parts = [_replicates(fit, part, rng) for part in chunks(fit, end - len(observed), end)]
        replicates = np.concatenate(parts, axis=1)
        # Replicated counts are whole, so ties are broken at random to keep the PIT uniform.
        whole = np.round(observed) if fit.model.observable == "counts" else observed
        below, tied = (replicates < whole).sum(axis=0), (replicates == whole).sum(axis=0)
        pit[row][cells] = (below + rng.random(len(whole)) * (tied + 1)) / (len(replicates) + 1)
        both = np.vstack([observed, replicates])
        spread = replicates.std(axis=0)
        spread = np.where(spread > 0, spread, 1 / np.sqrt(len(replicates)))
        scaled = np.zeros((len(both), *cells.shape))
        scaled[:, cells] = (both - replicates.mean(axis=0)) / spread
        residuals[row][cells] = scaled[0, cells]
        statistics.append(_statistics(scaled, cells, fit.data.years - fit.data.ages[:, None]))
    values = np.mean(statistics, axis=0)
    lower, upper = np.percentile(values[:, 1:], [5, 95], axis=1)
    p_value = (values >= values[:, :1]).mean(axis=1)
    columns = {"observed": values[:, 0], "lower": lower, "upper": upper, "p_value": p_value}
    table = pd.DataFrame(columns | {"passed": p_value >= SMALLEST_P}, pd.Index(list(ADVICE), name="check"))
    return PredictiveChecks(table, observations.copy(data=pit), observations.copy(data=residuals))


def _replicates(fit: Fit, cells: slice, rng: np.random.Generator) -> NDArray[np.float64]:
    rounds = -(-REPLICATES // fit.n_draws)
    drawn = np.concatenate([fit.replicate(cells, int(seed)) for seed in rng.integers(2**62, size=rounds)])
    return drawn[np.arange(REPLICATES) * len(drawn) // REPLICATES]


def _statistics(
    scaled: NDArray[np.float64], used: NDArray[np.bool_], cohorts: NDArray[np.int64]
) -> NDArray[np.float64]:
    """(check, data set), in the order of ADVICE. All but dispersion are free of the residuals' scale."""
    dispersion = np.square(scaled).sum(axis=(1, 2)) / used.sum()

    def pattern(labels: NDArray[np.int64]) -> NDArray[np.float64]:
        members = labels[used][:, None] == np.unique(labels[used])
        return (np.square(scaled[:, used] @ members) / members.sum(axis=0)).mean(axis=1)

    along_age = (scaled[:, 1:] * scaled[:, :-1]).sum(axis=(1, 2)) / used.sum()
    along_year = (scaled[..., 1:] * scaled[..., :-1]).sum(axis=(1, 2)) / used.sum()
    patterns = [pattern(labels) for labels in (*np.indices(used.shape), cohorts)]
    return np.vstack([dispersion, np.array([*patterns, along_age, along_year]) / dispersion])
