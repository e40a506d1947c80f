"""Where in the age range a fit makes its errors, as in Santolino (2023)."""

from collections.abc import Sequence

import pandas as pd

from bayesmort.errors import DataError
from bayesmort.results import Fit
from bayesmort.results.measures import error_measures


def measures_by_age(fitted: Fit, bands: Sequence[tuple[int, int]] | None = None) -> pd.DataFrame:
    """The in-sample errors of `Fit.measures`, for each population and age or band of ages.

    Parameters
    ----------
    fitted : Fit
        Its mean rates are set against the observed ones, in the cells that it used.
    bands : sequence of (int, int), optional
        The first and last age of each band. By default every age stands alone.

    Returns
    -------
    DataFrame
        ssel, sse, sapel, sape and mape, indexed by population and by `age`, or by `ages` such as "0-50".
        They are NaN where the fit used no cell.
    """
    ages = fitted.data.ages
    observed, rates = fitted.data.central_rates().where(fitted.used).values, fitted.fitted_rates().values
    chosen: dict[int | str, slice] = {int(age): slice(row, row + 1) for row, age in enumerate(ages)}
    if bands is not None:
        chosen = {
            f"{low}-{high}": slice(ages.searchsorted(low), ages.searchsorted(high, "right"))
            for low, high in bands
        }
    for label, rows in chosen.items():
        if not len(ages[rows]):
            raise DataError(f"The band {label} holds none of the ages {ages[0]}-{ages[-1]}.")
    errors = [
        error_measures(own[rows], model[rows])
        for own, model in zip(observed, rates, strict=True)
        for rows in chosen.values()
    ]
    names = ["population", "age" if bands is None else "ages"]
    table = pd.DataFrame(errors, pd.MultiIndex.from_product([fitted.data.populations, chosen], names=names))
    # A sum over no cells is zero, which would read as a perfect fit.
    used = [own[rows].any() for own in fitted.used.values for rows in chosen.values()]
    return table.where(pd.Series(used, table.index), axis=0)
