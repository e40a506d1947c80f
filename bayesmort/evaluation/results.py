"""What a backtest found, pooled in the ways that people ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.batch import Batch
from bayesmort.data import MortalityData
from bayesmort.errors import ModelError
from bayesmort.evaluation.candidates import Candidate
from bayesmort.evaluation.scores import stacking_weights
from bayesmort.evaluation.scoring import (
    E0_DRAWS,
    EXPECTANCY_AGES,
    GAP,
    HORIZONS,
    LEVELS,
    RATIOS,
    SUMS,
    Band,
    Outcomes,
    band_label,
    score_gap,
)

GAP_SEX = "female-male"
"""The sex under which the gap between a region's sexes is listed."""
CASE = ["region", "sex", "origin"]
POINT_MEASURES = ("sspel", "sspe", "sappel", "sappe", "mape")
# Other measures are best when lowest.
IDEALS = {"r|rl": 1.0, "bias_.*": 0.0, **{f"coverage{level}_.*": level / 100 for level in LEVELS}}


def _pooled(totals: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    sums = totals.groupby(list(keys), observed=True)[["total", "weight"]].sum()
    measure, mean = sums.index.get_level_values("measure"), sums.total / sums.weight
    return mean.mask(measure.isin(SUMS), sums.total).mask(measure.isin(RATIOS), 1 - mean).rename("value")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Scores by model, population, origin, age band and horizon.

    `fits` has a row for each fit, with its status. Tables that set models side by side use only the
    populations and origins at which all of them gave a forecast. Where both sexes of a region were
    forecast, together or apart, female less male e0 is scored too: the target "e0 gap", of sex "female-male".
    """

    candidates: dict[str, Candidate]
    data: MortalityData
    bands: list[str]
    fits: pd.DataFrame
    resumed: int
    _totals: pd.DataFrame
    _densities: dict[tuple[str, str, int], dict[str, Outcomes]]

    @classmethod
    def from_batch(
        cls,
        batch: Batch,
        keys: Sequence[tuple[str, int, tuple[str, ...]]],
        candidates: dict[str, Candidate],
        data: MortalityData,
        bands: list[Band],
    ) -> "Backtest":
        """Gather the scores of the fits in a batch, whose keys are (model, origin, populations)."""
        places = zip(data.observed.region.values, data.observed.sex.values, strict=True)
        place = dict(zip(data.populations, places, strict=True))
        fits = []
        scored: dict[tuple[str, str, str, int], tuple[pd.DataFrame, Outcomes]] = {}
        for key in keys:
            model, origin, group = key
            found = batch.results.get(key) or {"facts": {"status": "failed", "error": batch.failures[key]}}
            fits.append({"model": model, "populations": ", ".join(group), "origin": origin, **found["facts"]})
            for label, result in found.get("scored", {}).items():
                scored[model, place[label][0], place[label][1], origin] = result
        for (model, region, sex, origin), (_, hers) in list(scored.items()):
            _, his = scored.get((model, region, "male", origin), (None, {}))
            if sex == "female" and E0_DRAWS in hers and E0_DRAWS in his:
                scored[model, region, GAP_SEX, origin] = score_gap(hers, his, bands[0])
        densities: dict[tuple[str, str, int], dict[str, Outcomes]] = {}
        for (model, region, sex, origin), (_, outcomes) in scored.items():
            kept = {name: values for name, values in outcomes.items() if name not in (E0_DRAWS, HORIZONS)}
            densities.setdefault((region, sex, origin), {})[model] = kept
        tables = {case: table for case, (table, _) in scored.items()}
        totals = pd.concat(tables, names=["model", *CASE, "row"]).droplevel("row").reset_index()
        labels = [band_label(band) for band in bands]
        orders = {"model": list(candidates), "ages": labels}
        for column in ("model", "region", "sex", "ages", "measure"):
            totals[column] = pd.Categorical(totals[column], orders.get(column, totals[column].unique()))
        return cls(candidates, data, labels, pd.DataFrame(fits), batch.resumed, totals, densities)

    @property
    def scores(self) -> pd.DataFrame:
        """model, region, sex, origin, ages, measure, value: every forecast, over all its horizons."""
        return _pooled(self._totals, ["model", *CASE, "ages", "measure"]).reset_index()

    @cached_property
    def _shared(self) -> pd.DataFrame:
        models = self._totals.groupby(CASE, observed=True).model.transform("nunique")
        return self._totals[models == self._totals.model.nunique()]

    def pooled(self, *by: str) -> pd.DataFrame:
        """Each measure over all cells at once, split by any of region, sex, origin and horizon."""
        _require_splits(by)
        return _pooled(self._shared, ["model", *by, "ages", "measure"]).reset_index()

    @property
    def targets(self) -> dict[str, tuple[str, str]]:
        """What was scored as a distribution: its ending in the measures' names, and its age band."""
        measures = self._totals.measure.cat.categories
        lives = [*(f"e{age}" for age in EXPECTANCY_AGES), GAP]
        targets = {
            name.replace("_", " "): (name, self.bands[0]) for name in lives if f"crps_{name}" in measures
        }
        return targets | {f"log rate {band}": ("log_rate", band) for band in self.bands}

    def summary(self, *by: str) -> pd.DataFrame:
        """Coverage, CRPS, interval score and log score by target and model, split as in `pooled`."""
        values = self.pooled(*by).set_index(["ages", "measure", *by, "model"]).value
        kinds = [*(f"coverage{level}" for level in LEVELS), "crps", "interval_score90", "log_score"]
        tables = {}
        for target, (ending, band) in self.targets.items():
            in_band = (
                values[values.index.get_level_values("ages") == band].droplevel("ages").unstack("measure")
            )
            tables[target] = in_band.reindex(columns=[f"{kind}_{ending}" for kind in kinds]).set_axis(
                kinds, axis=1
            )
        return pd.concat(tables, names=["target"]).dropna(how="all")

    def _by_case(self, measures: Sequence[str], *by: str) -> pd.DataFrame:
        """A column for each model, and a row for each population, origin, band and measure."""
        if unknown := set(measures) - set(known := self._totals.measure.cat.categories):
            raise ModelError(f"No measure {unknown.pop()!r}: choose from {', '.join(known)}.")
        chosen = self._shared[self._shared.measure.isin(measures)]
        return _pooled(chosen, [*dict.fromkeys([*CASE, *by]), "ages", "measure", "model"]).unstack("model")

    def means(self, measures: Sequence[str] = (*POINT_MEASURES, *RATIOS)) -> pd.DataFrame:
        """The mean of each measure over populations and origins, a column for each model."""
        return self._by_case(measures).groupby(["ages", "measure"], observed=True).mean()

    def wins(self, *by: str, measures: Sequence[str] = POINT_MEASURES) -> pd.DataFrame:
        """The percentage of populations and origins at which each model was best. Ties are shared."""
        _require_splits(by)
        loss = self._by_case(measures, *by)
        names = loss.index.get_level_values("measure").astype(str)
        ideal = np.select([names.str.fullmatch(pattern) for pattern in IDEALS], list(IDEALS.values()), np.nan)
        loss = loss.sub(ideal, axis=0).abs().fillna(loss)
        best = loss.eq(loss.min(axis=1), axis=0)
        return (
            100 * best.div(best.sum(axis=1), axis=0).groupby(["ages", "measure", *by], observed=True).mean()
        )

    def weights(self, target: str = "log_rate") -> pd.Series:
        """The models' mixture with the best out-of-sample log score for log_rate, e0, e65 or e0_gap."""
        target = target.replace(" ", "_")
        if target not in (known := list(dict.fromkeys(ending for ending, _ in self.targets.values()))):
            raise ModelError(f"This backtest did not score {target!r}: choose from {', '.join(known)}.")
        models = list(self._totals.model.unique().sort_values())
        cases = [
            np.column_stack([case[model][target].ravel() for model in models])
            for case in self._densities.values()
            if all(target in case.get(model, ()) for model in models)
        ]
        densities = np.concatenate([np.empty((0, len(models))), *cases])
        if not len(densities := densities[np.isfinite(densities).all(axis=1)]):
            raise ModelError("No outcome was forecast by every model: leave out those whose fits failed.")
        return pd.Series(stacking_weights(densities), pd.Index(models, name="model"), name="weight")

    @property
    def status(self) -> pd.DataFrame:
        """How many of each model's fits were ok, did not converge, or failed."""
        counts = pd.crosstab(self.fits.model, self.fits.status)
        counts = counts.reindex(
            list(self.candidates), columns=["ok", "not converged", "failed"], fill_value=0
        )
        return counts.rename_axis(index="model", columns=None)

    def __repr__(self) -> str:
        shares = {f"coverage{level}": "{:.1%}".format for level in LEVELS}
        table = self.summary().to_string(formatters=shares, float_format="{:.4f}".format)
        return f"{table}\n\nFits\n{self.status.to_string(index_names=False)}"


def _require_splits(asked: Sequence[str]) -> None:
    if unknown := set(asked) - set(known := (*CASE, "horizon")):
        raise ModelError(f"Scores cannot be split by {unknown.pop()!r}: choose from {', '.join(known)}.")
