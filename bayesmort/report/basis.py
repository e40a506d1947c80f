"""What the reports of tables and of a valuation both say of the mortality basis."""

from collections.abc import Iterable

from bayesmort.actuarial.basis import Basis
from bayesmort.evaluation.stacking import Mixture
from bayesmort.report import fit as about_fit
from bayesmort.report.page import Page
from bayesmort.results import Fit, Forecast


def forecasts_of(basis: Basis) -> list[Forecast]:
    """The forecasts behind the paths: none for ready-made draws, and several for an ensemble."""
    surface = basis.surface
    return (
        surface.members
        if isinstance(surface, Mixture)
        else [surface]
        if isinstance(surface, Forecast)
        else []
    )


def _fits(basis: Basis) -> list[Fit]:
    return [forecast.fit for forecast in forecasts_of(basis)]


def start_page(title: str, basis: Basis, figures: str | None) -> Page:
    """A page that names the model and its data, with a red box for each fit that failed."""
    models = " and ".join(map(about_fit.describe_method, _fits(basis))) or "given as draws"
    page = Page(title, f"Model {models}; {basis.surface.data.describe()}", figures)
    for fit in _fits(basis):
        about_fit.add_failure(page, fit)
    return page


def cautions(basis: Basis, notices: Iterable[str]) -> list[str]:
    """All that a reader must know of the fits and the forecasts, and these notices."""
    of_fits = [text for fit in _fits(basis) for text in (*about_fit.method_cautions(fit), *fit.notices)]
    return [*of_fits, *(text for forecast in forecasts_of(basis) for text in forecast.notices), *notices]


def basis_facts(basis: Basis) -> dict[str, str]:
    """The assumptions, each under its name."""
    surface, rate = basis.surface, basis.surface.long_term_rate
    level = "; ".join(f"{table.name} ({table.sex}) in {table.year}" for table in basis.base)
    facts = {
        "Data": f"{surface.data.source}: {surface.data.describe()}",
        "Model": " and ".join(map(about_fit.describe_method, _fits(basis))),
        "Level of mortality": level or "The fit's own",
        "Long-term rate": rate.describe() if rate else "None: the model's own view",
        "Old ages": f"{basis.describe()} q is 1 at age 120.",
        "Paths": f"{surface.n_draws:,}",
    }
    return {name: text for name, text in facts.items() if text}


def basis_recipes(basis: Basis) -> dict[str, str]:
    """How the data and the published tables were read."""
    tables = {f"The recipe of {table.name}": table.recipe for table in basis.base}
    return {"The recipe of the fit's data": basis.surface.data.recipe, **tables}
