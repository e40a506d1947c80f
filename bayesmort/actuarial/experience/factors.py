"""Rating factors: their levels, and a region for each combination of levels."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify
from bayesmort.models import RatingFactor
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.spelling.numbers import is_blank

BANDS, PENSION_BANDS = 5, 7
MOST_COMBINATIONS = 250
WHOLE, NOT_GIVEN = "all", "not given"
FEWEST_TO_BAND = 13
"""A factor with so many different numbers is a quantity, which is cut into bands."""


@dataclass(frozen=True, eq=False)
class LevelGroups:
    """Spells by their levels.

    Attributes
    ----------
    levels : DataFrame
        A column for each factor, and a row for every combination of levels, indexed by its name as a region.
    rows : ndarray
        Each spell's row of `levels`.
    terms : list of RatingFactor
    """

    levels: pd.DataFrame
    rows: Integers
    terms: list[RatingFactor]


def factor_values(table: ListRows, asked: Sequence[str]) -> pd.DataFrame:
    """A file's factors, under the names asked for: numbers for a quantity, or else the names of levels."""
    names = {table.sheet.find(name)[0]: name for name in asked}
    names = {**names, **{at: table.sheet.heading(at) for at in table.having("factor") if at not in names}}
    found = pd.DataFrame(index=table.body.index)
    for at, name in names.items():
        cells = table.levels(at)
        codes, labels = pd.factorize(cells)
        numbers, is_text = table.parse(pd.Series(labels))
        if len(labels) >= FEWEST_TO_BAND and not is_text.any():
            found[name] = numbers[codes]
        else:
            levels = [NOT_GIVEN if is_blank(label) else label.removesuffix(".0") for label in labels]
            found[name] = np.array(levels, object)[codes]
    return found


def group_by_levels(values: pd.DataFrame, years: Floats, bands: Mapping[str, Sequence[float]]) -> LevelGroups:
    """Group spells of these lengths. A factor of numbers is cut into `bands`, unless it is given none."""
    if unknown := set(bands) - set(values):
        raise DataError(f"There are bands for {listing(unknown)}, which is no factor: add --factor.")
    fields, columns = {}, {}
    for name, own in values.items():
        name = str(name)
        is_quantity = len(bands[name]) > 0 if name in bands else pd.api.types.is_numeric_dtype(own)
        if is_quantity:
            columns[name], fields[name] = _banded(name, own, years, bands.get(name))
        else:
            columns[name], fields[name] = pd.Categorical(_as_names(own)), {}
    sizes = [len(column.categories) for column in columns.values()]
    if np.prod(sizes, dtype=float) > MOST_COMBINATIONS:
        counts = listing(f"{name} {size}" for name, size in zip(columns, sizes, strict=True))
        raise DataError(
            f"The factors' levels ({counts}) make over {MOST_COMBINATIONS} combinations: join some, or use "
            "fewer factors."
        )
    combinations = list(itertools.product(*(column.categories for column in columns.values())))
    names = [
        " / ".join(f"{name} {level}" for name, level in zip(columns, own, strict=True)) or WHOLE
        for own in combinations
    ]
    levels = pd.DataFrame(combinations, names, list(columns))
    rows = np.zeros(len(values), int)
    for column in columns.values():
        rows = rows * len(column.categories) + column.codes
    terms = [RatingFactor(name, levels=levels[name].to_dict(), **fields[name]) for name in columns]
    return LevelGroups(levels, rows, terms)


def level_column(factor: str) -> str:
    """The heading of a factor's levels among the cells, which have a region of their own."""
    return f"{factor}_level"


def levels_of(values: pd.Series, term: RatingFactor) -> pd.Series:
    """The level of each of a factor's values. One that is in no band stays as it is."""
    if not term.scores:
        return _as_names(values)
    numbers = pd.to_numeric(values, errors="coerce")
    bands = np.array(term.labels, object)[np.searchsorted(term.bounds, numbers.fillna(0), side="right")]
    return pd.Series(bands, values.index).where(numbers.notna(), values.astype(object).fillna(NOT_GIVEN))


def _as_names(values: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(values):
        return values
    return values.map({number: _written(number) for number in values.dropna().unique()}).fillna(NOT_GIVEN)


def _written(number: float) -> str:
    return np.format_float_positional(number, trim="-")


def _banded(
    name: str, values: pd.Series, years: Floats, given: Sequence[float] | None
) -> tuple[pd.Categorical, dict[str, object]]:
    """Each spell's band, and the `RatingFactor`'s scores and bounds."""
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
    is_known = ~np.isnan(numbers)
    if (~is_known & values.notna() & (values != NOT_GIVEN)).any() or not is_known.any():
        raise DataError(f"The factor {name} does not hold numbers, so it has no bands.")
    known, weights = numbers[is_known], years[is_known] + 1e-9
    is_pension = name == "pension" and bool((known > 0).any())
    bounds = np.unique(_own_bounds(known, weights, is_pension) if given is None else given)
    codes = np.searchsorted(bounds, known, side="right")
    exposure = np.bincount(codes, weights, len(bounds) + 1)
    labels = _band_names(bounds)
    if not exposure.all():
        raise DataError(f"Nobody has a {name} in the band {labels[exposure.argmin()]}: choose other bounds.")
    if given is None and name != "pension":
        notify(
            f"{name} is cut into bands at {listing(map(_written, bounds))}. If its numbers are codes, give "
            f"--bands {name}=none."
        )
    # Log mortality falls about linearly in the logarithm of a pension.
    scale = np.log(np.maximum(known, np.quantile(known[known > 0], 0.01))) if is_pension else known
    scores = dict(zip(labels, np.bincount(codes, weights * scale) / exposure, strict=True))
    if not is_known.all():
        scores[NOT_GIVEN] = np.average(scale, weights=weights)
    all_codes = np.full(len(numbers), len(labels))
    all_codes[is_known] = codes
    levels = pd.Categorical.from_codes(all_codes, pd.Index(list(scores)))
    return levels, {"scores": scores, "bounds": bounds.tolist()}


def _own_bounds(numbers: Floats, weights: Floats, is_pension: bool) -> list[float]:
    """Round bounds between bands of equal weight. Large pensions weigh more, as they do in a liability."""
    count = PENSION_BANDS if is_pension else BANDS
    order = np.argsort(numbers)
    shares = (weights * np.sqrt(numbers) if is_pension else weights)[order].cumsum()
    exact = numbers[order][np.searchsorted(shares, shares[-1] * np.arange(1, count) / count)]
    step = 10 ** np.floor(np.log10(np.ptp(exact) / count or 1))
    rounded = [
        float(f"{bound:.2g}") if is_pension else float(f"{round(bound / step) * step:g}") for bound in exact
    ]
    # A bound is kept only where somebody lies between it and the next one.
    bounds = np.unique(rounded)
    filled = np.unique(np.searchsorted(bounds, numbers, side="right"))
    return bounds[filled[1:] - 1].tolist()


def _band_names(bounds: Floats) -> list[str]:
    texts = list(map(_written, bounds))
    if not texts:
        return [WHOLE]
    between = [f"{lower} to {upper}" for lower, upper in itertools.pairwise(texts)]
    return [f"under {texts[0]}", *between, f"{texts[-1]} and over"]
