"""Hold what was read against what mortality looks like, and against the file's other columns."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import observed
from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.data.within_group import time_lived
from bayesmort.readers.checks import levels
from bayesmort.readers.derivation import Arrays, Axes, exposure_in, probabilities_of, ratio
from bayesmort.readers.options import Request
from bayesmort.readers.questions import Cure, Doubt, Question, column_cure
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

_POWERS_OF_TEN = (1, 100, 1000, 10**4, 10**5, 10**6)
_RATE_SCALES = [Cure(f"--rate-scale {scale}", {"rate_scale": scale}) for scale in _POWERS_OF_TEN]
_MOST_CELLS = 200_000  # more say no more about the level
_AGREEMENT = 1.25  # the factor by which two columns of one table may typically differ
_WRONG_SCALE = 7.0
_FEWEST_CELLS = 5
_SPIKE, _FEW_DEATHS = 8, 10


def _wrong_scale(cause: str, otherwise: str, wanted: str = "plausible rates") -> Question:
    return Question(cause, otherwise, [("rate_scale",)], _RATE_SCALES, f"For {wanted}, give")


def check_level(arrays: Arrays, axes: Axes, request: Request) -> None:
    """Refuse rates that people cannot have, whatever the flags say, and doubt unusual ones."""
    source, options, remarks = request
    otherwise = "Check which column holds what, with `--column`."
    for name in {"q", "p"} & set(arrays):
        if (arrays[name] > 1).any():
            cause = f"{source}: {DESCRIPTIONS[name]} reach {np.nanmax(arrays[name]):g}, above 1."
            raise _wrong_scale(cause, otherwise)
    exposure = exposure_in(arrays)
    if exposure is not None and "deaths" in arrays:
        verdict = _judge(arrays["deaths"], exposure, axes)
        if verdict and verdict.level == "impossible":
            raise Question(
                f"{source}: deaths over exposures are too high for people: {verdict.figure}. Are the two "
                "swapped, or the exposures in thousands? A heading can say so: 'exposure (thousands)'."
                " So can a recipe, with a scale on their column."
            )
        if verdict:
            found = f"deaths over exposures are unusually {verdict.level} for people: {verdict.figure}"
            advice = "Check that both count the same people, in the same units."
            remarks.append(Doubt(f"{source}: {found}. {advice}"))
        return
    rates = _rough_rates(arrays, axes)
    if rates is None or (verdict := _judge(rates, None, axes)) is None:
        return
    level, figure = verdict
    scaled_away = level == "low" and (options.rate_scale or 1) > 1 and _judge(rates * 30, None, axes)
    if level == "impossible" or scaled_away or (level == "high" and options.rate_scale is None):
        if level == "high":
            otherwise = "If they are right, give --rate-scale 1."
        cause = f"{source}: the rates are too {'low' if level == 'low' else 'high'} for people: {figure}."
        raise _wrong_scale(cause, otherwise)
    remarks.append(Doubt(f"{source}: the rates are unusually {level} for people: {figure}."))


def check_shape(arrays: Arrays, axes: Axes, last_age: int, source: str) -> None:
    """Refuse what only a misreading gives, whatever the flags say. `last_age` is the oldest in the files."""
    exposure = exposure_in(arrays)
    if exposure is not None and "deaths" in arrays:
        known = np.isfinite(arrays["deaths"] + exposure)
        deaths, people = (np.where(known, own, 0).sum(axis=(0, 2)) for own in (arrays["deaths"], exposure))
        _check_slope(ratio(deaths, people), axes.ages, last_age, source)
        _check_for_a_total(deaths, people, axes.ages, source)
        return
    rates = _rough_rates(arrays, axes)
    if rates is not None:
        means = ratio(np.nansum(rates, axis=(0, 2)), np.isfinite(rates).sum(axis=(0, 2)))
        _check_slope(means, axes.ages, last_age, source)


def _check_slope(rates: Floats, ages: Integers, last_age: int, source: str) -> None:
    ages, rates = ages[np.isfinite(rates)], rates[np.isfinite(rates)]
    fault = levels.fault_of_slope(rates, ages) if last_age <= 60 else None
    if fault:
        cause = f"{source}: these cannot be death rates: {fault}."
        lines = [("labels", "age", str(age)) for age in ages]
        raise Question(cause, "Give each its age in a recipe.", lines)
    adults = rates[(ages >= 20) & (ages < 90)]
    if len(adults) > 5 and adults.max() > 0.2 and (np.diff(adults) <= 0).all() and np.ptp(adults):
        cause = f"{source}: the rates fall at every adult age, as survivors or factors do."
        raise Question(cause, "For survivors, give --quantity lx.", [("quantity",)])


def _check_for_a_total(deaths: Floats, people: Floats, ages: Integers, source: str) -> None:
    largest = people.argmax()
    if len(people) <= 3 or deaths[largest] <= 20 or np.sort(people)[-2] >= 0.45 * people[largest]:
        return
    if all(np.isclose(2 * counts[largest], counts.sum(), rtol=0.005) for counts in (deaths, people)):
        age = str(ages[largest])
        cause = f"{source}: the deaths and the exposures at age {age} are the sum of all the other ages'."
        raise Question(cause, f"If it is a total, give --label {age}=skip.", [("labels", "age", age)])


def _rough_rates(arrays: Arrays, axes: Axes) -> Floats | None:
    """The central rates, or rough yearly ones from probabilities."""
    if "m" in arrays:
        return arrays["m"]
    if "q" not in arrays and "p" not in arrays:
        return None
    q = arrays["q"] if "q" in arrays else 1 - arrays["p"]
    return -np.log1p(-np.where(q < 1, q, np.nan)) / _closed(axes)[:, None]


def _closed(axes: Axes) -> Floats:
    return np.where(np.isinf(axes.widths), np.nan, axes.widths)


def _judge(events: Floats, exposure: Floats | None, axes: Axes) -> levels.Verdict | None:
    """The verdict on all populations together or, if there are few, the worst on any one."""
    stride = events.size // _MOST_CELLS + 1
    verdicts = []
    for rows in [slice(row, row + 1) for row in range(len(events))] if len(events) <= 6 else [slice(None)]:
        some = (rows, slice(None), slice(None, None, -stride))
        ages = np.broadcast_to(axes.ages[:, None], events[some].shape).ravel()
        exposed = None if exposure is None else exposure[some].ravel()
        verdicts.append(levels.judge(events[some].ravel(), exposed, ages))
    return min(filter(None, verdicts), key=lambda verdict: verdict.level != "impossible", default=None)


def check_columns(
    used: Arrays, others: Arrays, headings: Mapping[str, str], axes: Axes, request: Request
) -> None:
    """The m, q, l and e of one table must tell one story. Arrays are those of one population."""
    source, options, remarks = request
    if "dx" in used:
        _check_table_deaths(used, headings, axes, source)
    arrays = others | used
    rates = {name: arrays[name] for name in {"m"} & set(arrays)}
    if "q" in arrays and not (arrays["q"] > 1).any():
        rates["q"] = axes.rates(arrays["q"])
    if "lx" in arrays:
        # Where few are left, rounding hides the rate.
        radix = np.fmax.reduce(arrays["lx"], axis=None)
        survivors = np.where(arrays["lx"] > radix / 100, arrays["lx"], np.nan)
        rates["lx"] = axes.rates(probabilities_of(survivors).clip(0))
    exposure = exposure_in(used)
    if exposure is not None and "deaths" in used:
        counted = ratio(used["deaths"], exposure)
        for name in {"m", "q"} & set(rates):
            factor = _factor(rates[name], counted)
            # A column of rates beside the counts may be per any power of ten.
            if factor and not _agrees(factor / 10 ** round(np.log10(factor))):
                found = f"its {DESCRIPTIONS[name]} ({headings[name]}) are {factor:.3g} times"
                remarks.append(f"{source}: {found} the deaths over the exposures, which were used.")
        return
    for name in sorted(set(rates) & set(used)):
        for other in sorted(set(rates) - {name}):
            factor = _factor(rates[name], rates[other])
            if factor is None or _agrees(factor):
                continue
            one, another = (f"{DESCRIPTIONS[own]} ({headings[own]})" for own in (name, other))
            cause = f"{source}: the {one} give rates {factor:.3g} times those of its {another}."
            # A column that is not used may be the faulty one, unless the gap is that of a wrong scale.
            if other not in used and 1 / _WRONG_SCALE < factor < _WRONG_SCALE:
                remarks.append(f"{cause} The {DESCRIPTIONS[name]} were used.")
                continue
            choices = [own for own in (name, other) if own != "lx" and own not in options.columns]
            cures = [*(column_cure(own, headings[own]) for own in choices), *_RATE_SCALES]
            raise Question(cause, "Correct one of them.", [("prefer",)], cures, "For rates that agree, give")
        if "ex" in arrays:
            _check_expectancy(rates[name], arrays["ex"], axes, f"{source}: its {DESCRIPTIONS[name]}", remarks)


def _check_table_deaths(used: Arrays, headings: Mapping[str, str], axes: Axes, source: str) -> None:
    """A life table's deaths are the fall in its survivors. Deaths that were counted are not."""
    deaths = used["dx"]
    if "lx" in used:
        living, falls, expected = "lx", -np.diff(used["lx"], axis=1), deaths[:, :-1]
    else:
        living, falls = "Lx", -np.diff(used["Lx"] / _closed(axes)[:, None], axis=1)
        expected = (deaths[:, :-1] + deaths[:, 1:]) / 2
    factor = _factor(expected, falls)
    if factor is not None and not _agrees(factor):
        raise Question(
            f"{source}: the deaths ({headings['dx']}) are {factor:.3g} times the fall in the "
            f"{DESCRIPTIONS[living]} ({headings[living]}), so the two are not of one life table.",
            "Check which column holds what, with `--column`.",
            [("columns", headings[name]) for name in ("dx", living)],
        )


def _factor(one: Floats, other: Floats) -> float | None:
    both = (one > 0) & (other > 0) & np.isfinite(one) & np.isfinite(other)
    if both.sum() < _FEWEST_CELLS:
        return None
    return float(np.exp(np.median(np.log(one[both]) - np.log(other[both]))))


def _agrees(factor: float) -> bool:
    return 1 / _AGREEMENT < factor < _AGREEMENT


def _check_expectancy(rates: Floats, stated: Floats, axes: Axes, subject: str, remarks: list[str]) -> None:
    """Build e at the first age from the rates, and from the table's own e at the last."""
    if len(axes.ages) <= _FEWEST_CELLS or (stated > 130).any():
        return
    m, widths = rates[0, :-1].T, axes.widths[:-1]
    years_each = widths / (1 + (widths - time_lived(m, axes.ages[:-1], widths, axes.sexes[0])) * m)
    survivors = np.cumprod(np.clip(1 - m * years_each, 0, 1), axis=1)
    entrants = np.concatenate([np.ones((len(m), 1)), survivors[:, :-1]], axis=1)
    built = (entrants * years_each).sum(axis=1) + survivors[:, -1] * stated[0, -1]
    known = np.isfinite(built) & np.isfinite(stated[0, 0])
    if not known.any():
        return
    ours, theirs = np.median(built[known]), np.median(stated[0, 0][known])
    found = f"a life expectancy of {ours:.1f} at age {axes.ages[0]}"
    cause = f"{subject} give {found}, where it states {theirs:.1f}."
    if abs(ours - theirs) > max(3, theirs / 5):
        raise _wrong_scale(cause, "Check which column holds what.", "rates that agree")
    if abs(ours - theirs) > 1:
        remarks.append(Doubt(cause))


def check_patterns(grid: xr.Dataset, exposure_type: str, by_birth_year: bool, remarks: list[str]) -> None:
    """Remark on what real populations do not show: half a cohort of infants, or two sexes alike."""
    ages, years = grid["age"].values, grid["year"].values
    if years[-1] > date.today().year:
        advice = "To fit observed years alone, give --years."
        remarks.append(f"The data runs to {years[-1]}, so it holds projections. {advice}")
    if "exposure" in grid and not by_birth_year and ages[:4].tolist() == [0, 1, 2, 3]:
        exposure = grid["exposure"].values[:, :3].swapaxes(0, 1)
        infants, ones, twos = exposure[:, np.isfinite(exposure).all(axis=0)].sum(axis=1)
        if ones > 500 and 0.4 < infants / ones < 0.6 and 0.9 < twos / ones < 1.15:
            remarks.append(
                "The exposure at age 0 is about half of that at age 1, as when ages go by year of birth. "
                "Rates are sound only if the deaths' ages do too, and are then for half a year younger."
            )
    if "deaths" in grid and (wholes := _wholes(grid)):
        advice = "To count nobody twice, give --region."
        remarks.append(f"{listing(wholes)} is the sum of the other regions. {advice}")
    if "deaths" in grid:
        _remark_on_spikes(grid, remarks)
    _compare_sexes(grid.isel(year=slice(-10, None)), exposure_type, remarks)


def _remark_on_spikes(grid: xr.Dataset, remarks: list[str]) -> None:
    """A typing error, or a code such as 99999 for missing, gives a rate far from both beside it."""
    adults = grid.sel(age=slice(20, 100))
    deaths, exposure = adults["deaths"].values, adults["exposure"].values
    rates = ratio(deaths, exposure)
    younger, older = (exposure[:, 1:-1] * side for side in (rates[:, :-2], rates[:, 2:]))
    own = deaths[:, 1:-1]
    is_high = own > _SPIKE * (np.maximum(younger, older) + _FEW_DEATHS)
    is_low = np.minimum(younger, older) > _SPIKE * (own + _FEW_DEATHS)
    is_solid = np.minimum(deaths[:, :-2], deaths[:, 2:]) > _FEW_DEATHS
    spikes = np.argwhere((is_high | is_low) & is_solid)
    if len(spikes):
        row, age, year = spikes[0]
        cell = adults.isel(population=row, age=age + 1, year=year)
        where = f"{cell['population'].item()}, age {cell['age'].item()}, {cell['year'].item()}"
        counts = f"{cell['deaths'].item():g} deaths on an exposure of {cell['exposure'].item():g}"
        found = f"The rate of {where} ({counts}) is over {_SPIKE} times off those of the ages beside it"
        advice = "If a number is a code for missing, say so in a recipe's marks."
        remarks.append(f"{found} ({len(spikes):,} such cells in all). {advice}")


def _wholes(grid: xr.Dataset) -> list[str]:
    """The regions whose deaths and exposures are the sum of two or more others'."""
    sums = np.array([np.nansum(grid[name].values, axis=(1, 2)) for name in ("deaths", "exposure")])
    found = []
    for sex in dict.fromkeys(grid["sex"].values):
        own = grid["sex"].values == sex
        is_half = np.isclose(2 * sums[:, own], sums[:, own].sum(axis=1, keepdims=True), rtol=0.001)
        if own.sum() > 2:
            found += list(grid["region"].values[own][is_half.all(axis=0)])
    return found


def _compare_sexes(grid: xr.Dataset, exposure_type: str, remarks: list[str]) -> None:
    rows = pd.DataFrame({key: grid[key].values for key in ("region", "sex")}).reset_index()
    pairs = rows.pivot(index="region", columns="sex", values="index")
    pairs = pairs.reindex(columns=["female", "male"]).dropna()
    if pairs.empty:
        return
    female, male = observed.central_rates(grid, exposure_type)[pairs.to_numpy(int).T]
    both = (female > 0) & (male > 0)
    are_alike = (both.sum(axis=(1, 2)) >= 20) & ~(both & (female != male)).any(axis=(1, 2))
    if alike := listing(pairs.index[are_alike], 4):
        remarks.append(f"Females and males have the same rates in {alike}: is one a copy of the other?")
    adults = both & ((grid["age"].values >= 45) & (grid["age"].values < 80))[:, None]
    if adults.sum() >= 20 and (female > male)[adults].mean() > 0.85:
        found = "Females have higher mortality than males at most ages from 45 to 80, which is rare."
        remarks.append(f"{found} If the sexes are swapped, name them with --label or --column.")
