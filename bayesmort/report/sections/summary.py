"""The opening of a forecast's report: the answer, the key figures and the reasons for doubt."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.findings import Findings, League, estimate
from bayesmort.report.page import Card, Page

PAST_YEARS = 20
NOTABLE_MISS = 0.3
NOTABLE_RISE = 1.05


def _interval(draws: xr.DataArray, level: float) -> tuple[float, float, float]:
    median, lower, upper = np.percentile(draws, [50, 50 - level / 2, 50 + level / 2])
    return float(median), float(lower), float(upper)


def card(label: str, draws: xr.DataArray, level: float) -> Card:
    """The median of some draws as a key figure, above its interval."""
    text = estimate(_interval(draws, level), 1)
    return Card(label, text.value, text.interval and f"{level:g}%: {text.interval}")


def _outlook(found: Findings, draws: xr.DataArray, who: str) -> str:
    """Where a life expectancy (draw, year) stands, where it is going and how sure that is."""
    now = float(draws.sel(year=found.now).median())
    end, lower, upper = _interval(draws.sel(year=found.end), found.level)
    text = (
        f"{indicator_label(draws.name).title}{who} stands at {now:.1f} years in {found.when(found.now)} and "
        f"is projected to {'rise' if end >= now else 'fall'} to {end:.1f} by {found.when(found.end)}"
    )
    if upper - lower < 1e-9:
        return f"{text}. This single path says nothing of how sure that is."
    return f"{text} ({found.level:g}% interval: {lower:.1f} to {upper:.1f})."


def _pace(found: Findings, draws: xr.DataArray) -> str:
    medians = draws.median("draw", skipna=False).dropna("year")
    start = int(medians.year[medians.year >= found.now - PAST_YEARS][0])
    if start == found.now:
        return ""
    past, future = (
        12 * float(medians.sel(year=last) - medians.sel(year=first)) / (last - first)
        for first, last in ((start, found.now), (found.now, found.end))
    )
    return (
        f"That is a {'gain' if future >= 0 else 'change'} of {future:z.1f} months a year, "
        f"against {past:z.1f} over the last {found.now - start} years."
    )


def _gap(found: Findings, first: xr.DataArray, second: xr.DataArray, names: tuple[str, str]) -> str:
    gaps = first - second
    if gaps.sel(year=found.now).median() < 0:
        gaps, names = -gaps, names[::-1]
    end, lower, upper = _interval(gaps.sel(year=found.end), found.level)
    return (
        f"The lead of {names[0]} over {names[1]} is {float(gaps.sel(year=found.now).median()):.1f} years, "
        f"and is projected to be {end:z.1f} ({lower:z.1f} to {upper:z.1f}) by {found.when(found.end)}."
    )


def range_of(found: Findings, league: League) -> str:
    """How far apart a league's populations are in the last fitted year."""
    now, order = league.draws.sel(year=found.now), league.order(found.now)
    highest, lowest = (
        f"{float(now.sel(population=label).median()):.1f} ({label})" for label in (order[0], order[-1])
    )
    title = lower_first(indicator_label(now.name).title)
    text = f"Across the {len(order)} populations, {title} now runs from {lowest} to {highest}"
    if league.whole is None or not found.posterior:
        return f"{text}."
    ends = [50 - found.level / 2, 50 + found.level / 2]
    lower, upper = np.percentile(now - league.whole.sel(year=found.now), ends, axis=0)
    return f"{text}; {(lower > 0).sum()} are clearly above the total and {(upper < 0).sum()} clearly below."


def _cards(found: Findings, draws: xr.DataArray, who: str = "") -> list[Card]:
    title = indicator_label(draws.name).title + who
    return [
        card(f"{title}, {found.when(year)}", draws.sel(year=year), found.level)
        for year in (found.now, found.end)
    ]


def _add_one(page: Page, found: Findings) -> None:
    first, *others = (draws.isel(population=0) for draws in found.lives)
    page.answer(f"{_outlook(found, first, '')} {_pace(found, first)}")
    for draws in others:
        page.answer(_outlook(found, draws, ""))
    page.cards([figure for draws in (first, *others) for figure in _cards(found, draws)])


def _add_few(page: Page, found: Findings) -> None:
    each = {label: found.lives[0].sel(population=label) for label in found.lives[0].population.values}
    for label, draws in each.items():
        page.answer(_outlook(found, draws, f" for {label}"))
    if len(each) == 2:
        (one, first), (other, second) = each.items()
        page.answer(_gap(found, first, second, (one, other)))
    cards = [figure for label, draws in each.items() for figure in _cards(found, draws, f", {label}")]
    page.cards(cards if len(each) <= 2 else cards[1::2])


def _add_many(page: Page, found: Findings) -> None:
    cards = []
    for league in found.leagues:
        sex = f" {league.name}" if league.name else ""
        if league.whole is None:
            centre, who = league.draws.mean("population"), f"the mean of the{sex} populations"
        else:
            centre, who = league.whole, f"all{sex} populations together"
        page.answer(f"{_outlook(found, centre, f' for {who}')} {range_of(found, league)}")
        cards += _cards(found, centre, f", {'mean' if league.whole is None else 'total'}{sex}")
    page.cards(cards)


def _add_rates_alone(page: Page, found: Findings) -> None:
    change = np.log(found.median_rates.sel(year=found.end) / found.median_rates.sel(year=found.now))
    percent, ages = 100 * np.expm1(float(np.nanmean(change))), found.forecast.data.describe().split(";")[0]
    page.answer(
        f"Averaged over {ages}, the median death rate is projected to {'rise' if percent > 0 else 'fall'} "
        f"by {abs(percent):.0f}% from {found.when(found.now)} to {found.when(found.end)}. "
        "These ages give no life expectancy."
    )


def add_answer(page: Page, found: Findings) -> None:
    """A few sentences and key figures."""
    if not found.lives:
        _add_rates_alone(page, found)
    elif len(found.forecast.data.populations) == 1:
        _add_one(page, found)
    elif found.few or not found.leagues:
        _add_few(page, found)
    else:
        _add_many(page, found)


def worries(found: Findings, history: MortalityData | None = None) -> Iterator[str]:
    """What the forecast itself shows that a reader should weigh.

    `history` is the data that the trend was learned from, if not the forecast's own.
    """
    data = found.forecast.data
    time = (history or data).time
    span, horizon = time.count * time.step, found.end - found.now
    if horizon > 1.5 * span:
        yield (
            f"The forecast looks {horizon} years ahead from {span} years of data. Its intervals cover "
            "changes like those of these years, and no others."
        )
    if not found.few:
        return
    for draws in found.lives[:1]:
        title = lower_first(indicator_label(draws.name).title)
        misses = found.observed[str(draws.name)] - draws.median("draw")
        for label in misses.population.values:
            own = misses.sel(population=label).values
            usual = np.abs(own[:-1][np.isfinite(own[:-1])])
            # Five times the median miss is over three standard deviations.
            if len(usual) and abs(own[-1]) > max(NOTABLE_MISS, 5 * np.median(usual)):
                yield (
                    f"In {found.when(found.now)} the observed {title} "
                    f"of {label} is {abs(own[-1]):.1f} years {'above' if own[-1] > 0 else 'below'} the "
                    "model's, far more than in other years. The forecast may start from the wrong level."
                )
    change = found.median_rates.sel(year=found.end) / found.median_rates.sel(year=found.now)
    for label in data.populations:
        if len(ages := data.ages[change.sel(population=label).values > NOTABLE_RISE]):
            yield (
                f"The median death rate of {label} is over {NOTABLE_RISE - 1:.0%} higher in "
                f"{found.when(found.end)} than in {found.when(found.now)} at ages "
                f"{listing([str(age) for age in ages], 8)}."
            )
