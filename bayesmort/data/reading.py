"""The ways in for files, folders and DataFrames."""

from collections.abc import Mapping, Sequence
from typing import cast

import xarray as xr

from bayesmort.data.mortality import MortalityData, announced
from bayesmort.data.readers.options import ReadArguments, ReadOptions
from bayesmort.data.readers.pipeline import Source, read_covariates, read_grid
from bayesmort.data.regrouping import AgeGroups
from bayesmort.data.selection import Names, Span


def read(
    source: Source | Sequence[Source],
    *more: Source,
    region: Names = None,
    sex: Names = None,
    ages: Span = None,
    years: Span = None,
    age_groups: AgeGroups = None,
    open_at: int | None = None,
    year_groups: int | None = None,
    covariates: Names = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    sum_over: Names = None,
    labels: Mapping[str, str] | None = None,
    quantity: Names = None,
    sheet: Names = None,
    rate_scale: float | None = None,
    count_scale: float | None = None,
    first_age: int | None = None,
    open_age: bool | None = None,
    exposure_type: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> MortalityData:
    """Read mortality data, recognising each layout from its content.

    Parameters
    ----------
    source, *more : path, DataFrame or a list of them
        Files, folders, DataFrames or "sample" (Denmark).
    region, sex : str or sequence of str, optional
        The names to keep, or the label for data that has none. By default, data with female, male and
        total gives female and male.
    ages, years : (int, int), optional
        The first and the last to keep.
    age_groups, open_at, year_groups : optional
        Pool ages and years, as `MortalityData.regroup` does.
    covariates : str or sequence of str, optional
        Numeric columns to keep, from the table of cells or from a table of their own.
    columns : mapping, optional
        The heading for each role, such as {"deaths": "D_obs", "exposure-male": "PY_M"}.
    where : mapping, optional
        Keeps the rows with these values, such as {"cause": "all"}.
    sum_over : str or sequence of str, optional
        Columns whose rows are parts of one count, such as causes or districts.
    labels : mapping, optional
        What unknown labels of ages, sexes, years or regions mean, such as {"newborn": "0"}. The rows of
        a label mapped to "skip" are left out.
    quantity : str or sequence of str, optional
        What the tables hold whose columns do not say, in order: deaths, exposure, population (mid-year),
        january-population, december-population, m or q.
    sheet : str or sequence of str, optional
        The worksheets or R objects to read.
    rate_scale, count_scale : float, optional
        Rates are per this many; deaths and exposures are in units of this many.
    first_age : int, optional
        Numbers the rows of a matrix from this age.
    open_age : bool, optional
        Whether the last age in the file means "and over".
    exposure_type : {"central", "initial"}, optional
        Person-years, or those alive at the start of the year.
    encoding, decimal : str, optional
        Of text files. The decimal mark is "." or ",".

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.read("sample", sex="male", ages=(50, 89))
    <MortalityData DNK male; ages 50-89; years 1974-2012; deaths and central exposures>
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "more")}
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    found = read_grid(sources, ReadOptions.of(cast(ReadArguments, given)))
    return announced(MortalityData(*found))


def read_scenario(source: Source, data: MortalityData, names: Sequence[str]) -> xr.Dataset:
    """Read future values of covariates.

    Parameters
    ----------
    source : path or DataFrame
        A table with a year column, a column for each name, and any of age, region and sex. A value holds
        for all ages, regions or sexes if the table has no such column.
    data : MortalityData
        Gives the populations and ages.
    names : sequence of str
        The covariates.

    Returns
    -------
    Dataset
        Each name over (population, age, year), at the table's years, with NaN where it gives no value.
    """
    return read_covariates(source, data.to_dataset(), names)
