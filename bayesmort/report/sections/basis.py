"""What the reports of tables and of a valuation both say of the mortality basis."""

from collections.abc import Iterable, Sequence

from bayesmort.actuarial.basis import Basis
from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.data.selection import listing
from bayesmort.evaluation.stacking import Mixture
from bayesmort.report.page import Page
from bayesmort.report.sections import fit as about_fit
from bayesmort.results import Fit, Forecast

MOST_NAMED = 6


def forecasts_of(basis: Basis) -> list[Forecast]:
    """The forecasts behind the paths: none for ready-made draws, and several for an ensemble."""
    surface = basis.surface
    if isinstance(surface, Mixture):
        return surface.members
    return [surface] if isinstance(surface, Forecast) else []


def _fits(basis: Basis) -> list[Fit]:
    return [forecast.fit for forecast in forecasts_of(basis)]


def start_page(title: str, basis: Basis, populations: Sequence[str], figures: str | None) -> Page:
    """A page that names the populations and the basis, with a red box for each fit that failed."""
    models = " and ".join(map(about_fit.describe_method, _fits(basis))) or "given as draws"
    parts = [
        f"Population: {listing(populations, MOST_NAMED)}",
        f"Model {models}; {basis.surface.data.describe()}",
    ]
    published = [f"{name}: {text}" for name, text in _published(basis).items()]
    page = Page(title, ". ".join([*(parts if basis.has_fit else []), *published]), figures)
    for fit in _fits(basis):
        about_fit.add_failure(page, fit)
    return page


def cautions(basis: Basis, notices: Iterable[str]) -> list[str]:
    """All that a reader must know of the fits and the forecasts, and these notices."""
    of_fits = [text for fit in _fits(basis) for text in (*about_fit.method_cautions(fit), *fit.notices)]
    return [*of_fits, *(text for forecast in forecasts_of(basis) for text in forecast.notices), *notices]


def _named(tables: Sequence[BaseTable]) -> str:
    dates = [f"in {table.year}" if table.generations is None else "by year of birth" for table in tables]
    return "; ".join(f"{table.name} ({table.sex}) {date}" for table, date in zip(tables, dates, strict=True))


def _published(basis: Basis) -> dict[str, str]:
    """Those of the published tables and their adjustments that are in use."""
    given = basis.assumptions
    facts = {
        "Level of mortality": _named(given.base),
        "Before a pension starts": _named(given.deferred_base),
        "Spouses": _named(given.spouse_base),
        "Improvements": "; ".join(f"{scale.name} ({scale.sex})" for scale in given.scale),
        "Multiple": f"{100 * given.multiple:g}% of every q" if given.multiple != 1 else "",
        "Age rating": f"{given.age_rating:+g} years" if given.age_rating else "",
        "Base year": "Its shock is in the table" if given.base_includes_shock else "",
    }
    return {name: text for name, text in facts.items() if text}


def basis_facts(basis: Basis) -> dict[str, str]:
    """The assumptions, each under its name."""
    if not basis.has_fit:
        return _published(basis) | {"Model": "None: the published rates are taken as certain"}
    surface, rate = basis.surface, basis.surface.long_term_rate
    facts = {
        "Data": f"{surface.data.source}: {surface.data.describe()}",
        "Model": " and ".join(map(about_fit.describe_method, _fits(basis))),
        "Level of mortality": "The fit's own",
        **_published(basis),
        "Long-term rate": rate.describe() if rate else "None: the model's own view",
        "Old ages": f"{basis.describe()} q is 1 at age 120.",
        "Paths": f"{surface.n_draws:,}",
    }
    if basis.assumptions.scale:
        facts["Long-term rate"] = "That of the scale"
    return {name: text for name, text in facts.items() if text}


def basis_recipes(basis: Basis) -> dict[str, str]:
    """How the data and the published tables were read."""
    given = basis.assumptions
    tables = {f"The recipe of {table.name}": table.recipe for table in given.tables}
    scales = {f"The recipe of {scale.name}": scale.recipe for scale in given.scale}
    return {"The recipe of the fit's data": basis.surface.data.recipe, **tables, **scales}
