"""The section that sets other projections beside the forecast, with the improvement that each implies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.grid import Floats
from bayesmort.errors import DataError, without_notices
from bayesmort.evaluation.projections import OtherProjection
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.findings import MOST_OVERLAID, Findings, estimate
from bayesmort.report.page import Page
from bayesmort.report.plots.forecasts import indicator_fan, mark_forecast
from bayesmort.report.plots.style import colour, legend, panel, short
from bayesmort.report.sections.forecast import bands
from bayesmort.report.sections.section import Section, Subject
from bayesmort.surfaces import ArraySurface
from bayesmort.surfaces.summaries import STATISTICS, statistics

LOG_MULTIPLES = np.linspace(1.5, -4.5, 121)
AGE_BANDS = ((0, 19), (20, 44), (45, 64), (65, 84), (85, 99))
SHORTEST_SPAN = 10  # of the years that both have, for an improvement to be measured within them
TABLED_YEARS = 5


def _compared(found: Findings, other: OtherProjection) -> pd.DataFrame:
    """The rows of beside.csv: one for each life expectancy and year that both have."""
    time, rows = found.forecast.data.time, []
    for name, draws in found.overview.draws.items():
        own = draws.sel(population=other.population)
        middles = own.year[own.year >= found.now] + (time.step - 1) // 2
        theirs = other.expectancies.get(name, pd.Series()).dropna()
        years = np.intersect1d(middles, theirs.index).astype(int)
        if not len(years) or not np.isfinite(own).any():
            continue
        ours, values = own.sel(year=years - (time.step - 1) // 2).values, theirs[years].to_numpy()
        keys = {
            "projection": other.name,
            "region": own.region.item(),
            "sex": own.sex.item(),
            "indicator": name,
        }
        table = pd.DataFrame({**keys, "year": years, "other": values})
        table[STATISTICS] = statistics(ours, found.level).T
        rows.append(table.assign(share_below=(ours < values).mean(axis=0)))
    if not rows:
        raise DataError(
            f"{other.name} and the forecast of {other.population} share no life expectancy in any year. "
            f"It gives {', '.join(other.expectancies)} for {other.expectancies.index.min()}-"
            f"{other.expectancies.index.max()}."
        )
    return pd.concat(rows, ignore_index=True)


def _implied(found: Findings, population: str, rows: pd.DataFrame) -> dict[str, object]:
    """The one yearly improvement at all ages that would change a life expectancy as each projection does."""
    first, last, name = rows.iloc[0], rows.iloc[-1], rows.indicator.iloc[0]
    latest = found.median_rates.sel(population=[population], year=[found.now])
    multiples = xr.DataArray(np.exp(LOG_MULTIPLES), dims="draw")
    surface = ArraySurface(found.forecast.data.select(population=population), multiples * latest)
    closure = "learned-central" if found.closure in (None, "learned") else found.closure
    with without_notices():
        lives = surface.life_expectancy(int(name[1:]), closure=closure).values.ravel()
    known = np.isfinite(lives)
    lives = np.maximum.accumulate(lives[known])
    if last.year - first.year < SHORTEST_SPAN:
        start = float(found.overview.draws[name].sel(population=population, year=found.now).median())
        first = pd.Series({"year": found.now, "median": start, "other": start})
    rates = {}
    for column, key in (("median", "ours"), ("other", "theirs")):
        before, after = np.interp([first[column], last[column]], lives, LOG_MULTIPLES[known])
        rates[key] = -100 * np.expm1((after - before) / max(last.year - first.year, 1))
    return {"measure": name, "first": int(first.year), "last": int(last.year), **rates}


def _by_age(found: Findings, other: OtherProjection, first: int, last: int) -> list[dict[str, object]]:
    """The mean yearly fall of the rates in bands of ages, if the other projection gives rates."""
    if other.rates is None or not (other.rates.time.first <= first < last):
        return []
    surfaces = {
        "ours": found.median_rates.sel(population=other.population),
        "theirs": other.rates.central_rates().isel(population=0),
    }
    rows: list[dict[str, object]] = []
    for low, high in AGE_BANDS:
        ends = {
            key: m.sel(age=slice(low, high)).sel(year=[first, last], method="ffill")
            for key, m in surfaces.items()
        }
        if all(own.size and own.age[0] == max(low, ends["ours"].age[0]) for own in ends.values()):
            falls = {key: _yearly_fall(own.values, last - first) for key, own in ends.items()}
            ages = f"Death rates at {int(ends['ours'].age[0])}-{high}"
            rows.append({"measure": ages, "first": first, "last": last, **falls})
    return rows


def _yearly_fall(rates: Floats, years: int) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(-100 * np.expm1(np.ma.masked_invalid(np.diff(np.log(rates))).mean() / years))


def _improvements(found: Findings, other: OtherProjection, rows: pd.DataFrame) -> pd.DataFrame:
    implied = [_implied(found, other.population, own) for _, own in rows.groupby("indicator", sort=False)]
    table = pd.DataFrame([*implied, *_by_age(found, other, int(rows.year.min()), int(rows.year.max()))])
    return table.assign(projection=other.name, population=other.population)


def _sentence(other: OtherProjection, rows: pd.DataFrame, improvements: pd.DataFrame) -> str:
    last = rows.iloc[-1]
    rate = improvements[improvements.measure == last.indicator].iloc[0]
    place = "inside" if last.lower <= last.other <= last.upper else "outside"
    return (
        f"For {other.population}, {other.name} puts {lower_first(indicator_label(last.indicator).title)} in "
        f"{last.year} at {last.other:.1f}, against our {last['median']:.1f}, and {place} our interval. It "
        f"implies an improvement of {rate.theirs:z.1f}% a year, and ours one of {rate.ours:z.1f}%."
    )


def _plot(found: Findings, population: str, name: str, rows: pd.DataFrame) -> Axes:
    draws = found.overview.draws[name].sel(population=[population])
    ax = mark_forecast(indicator_fan(draws, level=found.level, ax=panel()), found.forecast)
    ax.lines[0].set_label("This forecast")
    for number, (label, own) in enumerate(rows.groupby("projection", sort=False), 1):
        marker = "o" if len(own) < 2 * TABLED_YEARS else ""
        ax.plot(
            own.year, own.other, "--", marker=marker, markersize=4, color=colour(number), label=short(label)
        )
    legend(ax)
    return ax


def _add(page: Page, found: Findings, compared: pd.DataFrame, improvements: pd.DataFrame) -> None:
    page.heading("Beside other projections")
    compared = compared.assign(population=compared.region + " " + compared.sex)
    plotted = compared[compared.population.isin(compared.population.unique()[:MOST_OVERLAID])]
    groups = plotted.groupby(["population", "indicator"], sort=False)
    page.figure(
        [_plot(found, str(label), str(name), own) for (label, name), own in groups], bands(found.level)
    )
    keys = ["projection", "population", "indicator"]
    shown = pd.concat(_few_years(own) for _, own in compared.groupby(keys, sort=False))
    table = shown[["projection", "population"]].assign(
        indicator=[indicator_label(name).title for name in shown.indicator],
        year=shown.year,
        ours=[estimate(row, 1) for row in shown[["median", "lower", "upper"]].values],
        theirs=[estimate([value] * 3, 1) for value in shown.other],
        paths_below_theirs=[estimate([100 * share] * 3, 0) for share in shown.share_below],
    )
    page.table(
        table.rename(columns={"paths_below_theirs": "Our paths below theirs (%)"}),
        "Life expectancies. A gap in the first year is one of starting level. beside.csv holds every year.",
        numbers=shown,
    )
    rates = improvements[["projection", "population"]].assign(
        measure=[indicator_label(name).title for name in improvements.measure],
        years=improvements["first"].astype(str) + "-" + improvements["last"].astype(str),
        **{key: [estimate([rate] * 3, 1) for rate in improvements[key]] for key in ("ours", "theirs")},
    )
    page.table(
        rates,
        "The rate of improvement, in % a year. For a life expectancy, it is the one rate at all ages that "
        "would give the same gain. To forecast at another rate, give it as --long-term-rate.",
        numbers=improvements,
    )


def _few_years(rows: pd.DataFrame) -> pd.DataFrame:
    kept = (rows.year % 10 == 0) | rows.year.isin(rows.year.iloc[[0, -1]]) | (len(rows) <= TABLED_YEARS)
    return rows[kept]


def section(others: Sequence[OtherProjection], subject: Subject) -> Section | None:
    """For a forecast that is given other projections."""
    if not others:
        return None
    found = subject.found
    compared = [_compared(found, other) for other in others]
    implied = [_improvements(found, other, rows) for other, rows in zip(others, compared, strict=True)]
    sentences = [_sentence(*own) for own in zip(others, compared, implied, strict=True)]
    rows, rates = pd.concat(compared, ignore_index=True), pd.concat(implied, ignore_index=True)
    rates = rates[["projection", "population", "measure", "first", "last", "ours", "theirs"]]
    return Section(
        lambda page: _add(page, found, rows, rates),
        " ".join(sentences[:MOST_OVERLAID]),
        tables={"beside.csv": rows, "beside_improvements.csv": rates},
    )
