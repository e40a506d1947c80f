"""Model risk and data-window risk: one indicator across models and fitting periods."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.inference import fit
from bayesmort.lifetable import summarise
from bayesmort.models import Model


def model_risk(
    data: MortalityData,
    models: Sequence[Model | str],
    to: int,
    *,
    windows: Sequence[tuple[int, int]] | None = None,
    indicator: Any = "e65",
    benchmark: Mapping[int, float] | None = None,
    level: float = 90,
    **settings: Any,
) -> pd.DataFrame:
    """A row per model, window and forecast year. `settings` go to `fit`.

    `benchmark` maps years to another projection's values; the table then holds it and the median's gap to it.
    """
    data.require_one_population("Model risk")
    frames = []
    for first, last in windows or [(int(data.years[0]), int(data.years[-1]))]:
        for model in models:
            fitted = fit(model, data.select(years=(first, last)), **settings)
            draws = fitted.forecast(to).indicator(indicator).isel(population=0, drop=True)
            frame = summarise(draws, level).to_dataframe().reset_index()
            frames.append(
                pd.DataFrame(
                    {
                        "model": fitted.model.name,
                        "window": f"{first}-{last}",
                        "indicator": draws.name,
                        **frame,
                    }
                )
            )
    table = pd.concat(frames, ignore_index=True)
    if benchmark is not None:
        table["benchmark"] = table.year.map(dict(benchmark))
        if table.benchmark.isna().all():
            raise DataError(f"The benchmark has no year between {table.year.min()} and {to}.")
        table["gap"] = table["median"] - table.benchmark
    return table
