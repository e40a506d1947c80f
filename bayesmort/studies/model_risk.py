"""Model risk and data-window risk: one indicator across models and fitting periods."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.lifetable import LifeTable, summarise
from bayesmort.models import Model
from bayesmort.results import fit


def model_risk(
    data: MortalityData,
    models: Sequence[Model | str],
    to: int,
    *,
    windows: Sequence[tuple[int, int]] | None = None,
    indicator: str | Callable[[LifeTable], NDArray[np.float64]] = "e65",
    benchmark: Mapping[int, float] | None = None,
    level: float = 90,
    **settings: object,
) -> pd.DataFrame:
    """Forecast one indicator with each model, fitted to each window of years.

    Parameters
    ----------
    data : MortalityData
        One population.
    models : sequence of Model or str
        Models, or their names.
    to : int
        The last year to forecast.
    windows : sequence of (int, int), optional
        First and last fitted years; by default all the data's.
    indicator : str or callable
        As for `Forecast.indicator`.
    benchmark : mapping, optional
        Another projection's value by year. The table then holds it, and the median's gap to it.
    level : float
        Of the intervals, in percent.
    **settings
        Passed to `fit`.

    Returns
    -------
    DataFrame
        A row for each model, window and forecast year.
    """
    data.require_one_population("Model risk")
    frames = []
    for first, last in windows or [(int(data.years[0]), int(data.years[-1]))]:
        for model in models:
            fitted = fit(model, data.select(years=(first, last)), **settings)  # type: ignore[arg-type]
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
