"""The folder of `value`: cash flows, the members' values and a report."""

import os
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from bayesmort.actuarial.valuation import Valuation
from bayesmort.report.findings import MOST_OVERLAID
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Card, IntervalCell, Page
from bayesmort.report.plots.style import INK, band, colour, legend, panel, title
from bayesmort.report.sections.basis import basis_facts, basis_recipes, cautions, start_page
from bayesmort.report.sections.long_term import PLOTTED_YEARS, add_long_term, long_term_answer
from bayesmort.surfaces import RateSurface

CAPITAL = {
    "run_off_var_995": "Run-off, 99.5%",
    "one_year_var_995": "One year, 99.5%",
    "standard_formula": "Standard formula",
}
RISKS = {
    "trend": "Trend: what future years will bring",
    "parameter": "Parameter: today's level and rate of improvement, and the oldest ages",
    "individual": "Individual: the members' own lifetimes",
}
LARGEST_SHOWN = 10


def write_valuation(
    valuation: Valuation,
    folder: str | os.PathLike[str],
    *,
    figures: str | None = None,
    notices: Iterable[str] = (),
    command: str = "",
) -> None:
    """Write cash_flows.csv, members.csv and report.html.

    Parameters
    ----------
    valuation : Valuation
        From `bayesmort.value`.
    folder, figures, notices, command
        As in `write_forecast`.
    """
    basis, members = valuation.basis, valuation.members
    places = {
        *zip(members.region, members.sex, strict=True),
        *zip(members.region, members.spouse_sex, strict=True),
    }
    keys = zip(basis.labels, basis.regions, basis.sexes, strict=True)
    used = [
        label
        for label, region, sex in keys
        if (region, sex) in places or (sex == "total" and region in set(members.region))
    ]
    page = start_page(f"Valuation of pensions on 1 January {valuation.year}", basis, used, figures)
    _add_answer(page, valuation)
    page.notices(cautions(basis, notices))
    _add_bridge(page, valuation)
    _add_sensitivities(page, valuation)
    _add_capital(page, valuation)
    _add_risks(page, valuation)
    _add_cash_flows(page, valuation)
    _add_members(page, valuation)
    if basis.surface.long_term_rate and isinstance(basis.surface, RateSurface):
        last = valuation.year + PLOTTED_YEARS
        add_long_term(page, basis.surface, last, used[:MOST_OVERLAID], valuation.level, basis.closure)
    page.heading("Basis")
    terms = valuation.terms.describe()
    page.facts({"Members": valuation.source, "Pensions": terms[0].upper() + terms[1:], **basis_facts(basis)})
    page.recipes({"The recipe of the member file": valuation.recipe, **basis_recipes(basis)})
    page.reproduce(command)
    write_folder(folder, page, {"cash_flows.csv": valuation.cash_flows, "members.csv": members})


def _money(amount: float, valuation: Valuation) -> str:
    """An amount, to the unit that shows about five digits of the scheme's value."""
    if np.isnan(amount):
        return ""
    decimals = 4 - int(np.floor(np.log10(valuation.figures["mean"] or 1)))
    return f"{round(amount, decimals):z,.{max(decimals, 0)}f}"


def _percent(amount: float, whole: float) -> str:
    return f"{amount / whole:z.1%}" if whole else "–"


def _add_answer(page: Page, valuation: Valuation) -> None:
    found, count = valuation.figures, len(valuation.members)
    mean, lower, upper = (_money(found[name], valuation) for name in ("mean", "lower", "upper"))
    page.answer(
        f"The pensions of {count:,} member{'s' * (count > 1)}, {valuation.terms.describe()}, are worth "
        f"{mean}. With a probability of {valuation.level:g}%, they will cost from {lower} to {upper}."
    )
    if "own_view" in valuation.draws and isinstance(surface := valuation.basis.surface, RateSurface):
        own = float(valuation.draws.own_view.mean())
        gap = own - found["mean"]
        page.answer(
            f"{long_term_answer(surface)} In the model's own view they are worth {_money(own, valuation)}, "
            f"which is {_percent(abs(gap), found['mean'])} {'more' if gap > 0 else 'less'}."
        )
    capital = [
        Card(
            f"Capital: {label.lower()}",
            _money(found[name], valuation),
            f"{_percent(found[name], found['mean'])} above the value",
        )
        for name, label in CAPITAL.items()
    ]
    value = Card(
        "Value", mean, "the mean over all paths" if valuation.basis.has_fit else "on the published basis"
    )
    duration = Card("Duration", f"{valuation.duration:.1f} years", "the mean time of the discounted payments")
    page.cards([value, *([duration] if found["mean"] else []), *capital])


def _add_bridge(page: Page, valuation: Valuation) -> None:
    if valuation.bridge.empty:
        return
    steps = valuation.bridge
    shares = [_percent(change, steps["value"].iloc[0]) for change in steps["change"].iloc[1:]]
    page.heading("From the published basis to the fit's")
    page.text(
        "The first line holds the published tables alone. The second moves each age's q in the first year "
        "to the fit's, and keeps the published improvements (none, where there is no scale). The third takes "
        "the fit's improvements too, as the mean over its paths. The value of this report, "
        f"{_money(valuation.figures['mean'], valuation)}, is on the basis named at the top."
    )
    _money_table(
        page, valuation, steps.assign(**{"share of the first": ["", *shares]}), "Each step adds to the last."
    )


def _add_sensitivities(page: Page, valuation: Valuation) -> None:
    table = valuation.sensitivities
    shares = [_percent(change, valuation.figures["mean"]) for change in table["change"]]
    page.heading("Sensitivities")
    _money_table(
        page,
        valuation,
        table.assign(**{"share of the value": shares}),
        "Each changes one assumption. The long-term change builds up over the convergence period, and tapers "
        "from age 85 to 110.",
    )


def _add_capital(page: Page, valuation: Valuation) -> None:
    found, errors = valuation.figures, valuation.errors
    page.heading("Longevity capital")
    next_year = valuation.basis.surface.data.time.last_year + 1
    news = (
        f"the simulated deaths of {next_year} in the fitted data, and by " if valuation.basis.has_fit else ""
    )
    page.text(
        "The run-off figure covers all that may happen until the last member has died. The one-year figure "
        "covers what one more year can reveal: the best estimate is updated by "
        f"{news}which members survive {valuation.year}. The standard formula of Solvency II takes 20% off "
        "every q. All are in money of the valuation date, and the first two hold only the risks that the "
        "model knows of."
    )
    numbers = pd.DataFrame(
        {
            "measure": CAPITAL.values(),
            "above the value": [found[name] for name in CAPITAL],
            "Monte Carlo error": [errors[name] for name in CAPITAL],
        }
    )
    caption = (
        f"The error is one standard error; that of the value itself is {_money(errors['mean'], valuation)}."
    )
    shares = [_percent(found[name], found["mean"]) for name in CAPITAL]
    _money_table(page, valuation, numbers.assign(**{"share of the value": shares}), caption)
    page.figure(
        _distributions(valuation),
        "Where the cost may end, and where the best estimate may stand in a year. Dotted lines are their "
        "99.5% quantiles.",
    )


def _money_table(
    page: Page, valuation: Valuation, numbers: pd.DataFrame, caption: str, folded: bool = False
) -> None:
    """A table in which every column of floats holds amounts."""
    shown = numbers.copy()
    for name in numbers.select_dtypes(float):
        shown[name] = [IntervalCell(_money(amount, valuation)) for amount in numbers[name]]
    for name in numbers.filter(like="share"):
        shown[name] = [IntervalCell(text) for text in numbers[name]]  # which aligns them as numbers
    page.table(shown, caption, numbers=numbers, folded=folded)


def _distributions(valuation: Valuation) -> Axes:
    ax, found = panel(3.3, 5.5), valuation.figures
    edges = np.histogram_bin_edges(np.concatenate([valuation.draws.total, valuation.draws.one_year]), 70)
    views = (
        ("total", "run_off_var_995", "over the run-off"),
        ("one_year", "one_year_var_995", "in one year"),
    )
    for number, (draws, capital, label) in enumerate(views):
        shares = np.histogram(valuation.draws[draws], edges)[0] / valuation.draws.sizes["draw"]
        ax.stairs(100 * shares, edges, fill=True, color=colour(number), alpha=0.5, label=label)
        ax.axvline(found["mean"] + found[capital], color=colour(number), linestyle=":")
    ax.axvline(found["mean"] + found["standard_formula"], color=INK, linewidth=1, label="standard formula")
    ax.set(xlabel="Value", ylabel="% of paths")
    ax.xaxis.set_major_formatter(_amounts())
    title(ax, "Distribution of the value")
    legend(ax)
    return ax


def _amounts() -> EngFormatter:
    formatter = EngFormatter(sep="")
    formatter.ENG_PREFIXES = {0: "", 3: "k", 6: "m", 9: "bn", 12: "tn"}
    return formatter


def _add_risks(page: Page, valuation: Valuation) -> None:
    risks = valuation.risks
    names = RISKS | (
        {"basis": "Basis: of the first two, what the reference does not share"} if "basis" in risks else {}
    )
    whole = sum(risks[name] ** 2 for name in RISKS)
    numbers = pd.DataFrame(
        {
            "risk": [*names.values(), "Total"],
            "standard deviation": [risks[name] for name in [*names, "total"]],
            "share of the variance": [*(_percent(risks[name] ** 2, whole) for name in names), ""],
        }
    )
    page.heading("Where the risk comes from")
    _money_table(
        page,
        valuation,
        numbers,
        "Over the run-off. Only individual risk shrinks, against the value, as a scheme grows.",
    )


def _add_cash_flows(page: Page, valuation: Valuation) -> None:
    flows, ax = valuation.cash_flows, panel(3.3, 5.5)
    band(ax, flows.year, flows.lower, flows.cash_flow, flows.upper, label="expected")
    ax.plot(flows.year, flows.present_value, color=colour(1), linewidth=1.5, label="discounted")
    ax.set(ylabel="Paid in the year", ylim=(0, None))
    ax.yaxis.set_major_formatter(_amounts())
    title(ax, "Cash flows")
    legend(ax)
    page.heading("Cash flows")
    page.figure(
        ax,
        f"The band is the {valuation.level:g}% interval from trend and parameter risk alone.",
    )
    _money_table(page, valuation, flows, "By year, as in cash_flows.csv.", folded=True)


def _add_members(page: Page, valuation: Valuation) -> None:
    members = valuation.members
    status = np.where(members.start_age > members.age, "deferred", "in payment")
    groups = members.assign(status=status).groupby(["status", "sex"])
    sums = groups.agg(
        members=("id", "size"), age=("age", "mean"), pensions=("pension", "sum"), value=("value", "sum")
    )
    sums = sums.assign(age=[IntervalCell(f"{age:.1f}") for age in sums.age]).rename(
        columns={"age": "mean age"}
    )
    page.heading("Members")
    _money_table(
        page,
        valuation,
        sums.reset_index(),
        "Check these totals against the scheme's own. Values include spouses' pensions.",
    )
    largest = members.nlargest(LARGEST_SHOWN, "value")
    page.text(
        f"members.csv holds each member's value. The {len(largest)} largest make up "
        f"{_percent(largest.value.sum(), valuation.figures['mean'])} of the total."
    )
