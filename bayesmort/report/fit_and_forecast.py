"""The main job's output: a fit's report, and a forecast's folder."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from bayesmort.errors import IndicatorNotice
from bayesmort.evaluation.last_years import TrackRecord
from bayesmort.evaluation.projections import OtherProjection
from bayesmort.evaluation.stacking import Mixture
from bayesmort.progress import stage
from bayesmort.report.findings import MOST_OVERLAID, Findings
from bayesmort.report.folder import write_folder, write_saved
from bayesmort.report.labels import period_label
from bayesmort.report.page import Page, recorded_notices
from bayesmort.report.sections import annuity as about_annuity
from bayesmort.report.sections import beside as about_others
from bayesmort.report.sections import fit as about_fit
from bayesmort.report.sections import forecast as about_forecast
from bayesmort.report.sections import long_term, populations, reference
from bayesmort.report.sections import track_record as about_record
from bayesmort.report.sections.annuity import Annuity, AnnuityArguments
from bayesmort.report.sections.section import Section, Subject
from bayesmort.report.sections.summary import add_answer, worries
from bayesmort.results import Fit, Forecast
from bayesmort.surfaces.standardised import StandardSource


def write_fit(
    fit: Fit, path: str | os.PathLike[str], *, level: float = 90, figures: str | None = None
) -> None:
    """Write a fit's report: data, convergence, parameters and residuals.

    Parameters
    ----------
    fit : Fit
        By any method.
    path : path
        The HTML file.
    level : float
        Of the intervals, in percent.
    figures : {"svg", "pdf", "png"}, optional
        Also save each figure in this format and each table as CSV, in a folder named like the file.
    """
    page = page_for("Mortality fit", [fit], figures)
    about_fit.add_failure(page, fit)
    page.notices([*about_fit.method_cautions(fit), *fit.notices])
    shown = fit.data.populations[:MOST_OVERLAID]
    if fit.reference and fit.data.has_counts:
        reference.add_deaths(page, fit, shown, level)
    about_fit.add_data(page, fit)
    about_fit.add_model(page, fit, level, shown)
    page.reproduce(_python_for(fit), fit.versions)
    write_saved(page, Path(path).with_name(f"{Path(path).stem}_files"))
    page.save(path)


def write_forecast(
    forecast: Forecast[Fit] | Mixture,
    folder: str | os.PathLike[str],
    *,
    level: float = 90,
    annuity: AnnuityArguments | None = None,
    capital: float | None = None,
    more: Iterable[xr.DataArray] = (),
    closure: str | None = None,
    track_record: TrackRecord | None = None,
    figures: str | None = None,
    all_draws: bool = False,
    notices: Iterable[str] = (),
    command: str = "",
    progress: bool = False,
    beside: Sequence[OtherProjection] = (),
    standard: StandardSource = "european",
) -> None:
    """Write report.html, rates.csv, indicators.csv and draws.nc.

    Several populations also get contrasts.csv, totals.csv and ranks.csv; a fit with a reference
    gets actual_to_expected.csv and basis_risk.csv.

    Parameters
    ----------
    forecast : Forecast
        Of a fit or of an ensemble.
    folder : path
        Files that only an earlier report in it had are removed.
    level : float
        Of the intervals, in percent.
    annuity : dict, optional
        Arguments of `Forecast.annuity`. Adds annuity.csv and a section.
    capital : float, optional
        Adds the pension that it buys on the annuity's terms, paid in arrears.
    more : iterable of DataArray
        Named draws (draw, population, year) to add to the indicators.
    closure : str, optional
        How life tables, the annuity's included, go on above the data's ages: see `lifetable.CLOSURES`.
    track_record : TrackRecord, optional
        From `bayesmort.evaluation.track_record`. Adds track_record.csv and a section.
    figures : {"svg", "pdf", "png"}, optional
        Also save each figure in this format, in figures/, and each table as CSV, in tables/.
    all_draws : bool
        Whether draws.nc keeps every path, however large it grows.
    notices, command
        Shown in the report, at its top and at its end.
    progress : bool
        Whether to name long stages on standard error.
    beside : sequence of OtherProjection
        From `bayesmort.evaluation.read_projections`. Adds beside.csv, beside_improvements.csv and a section.
    standard : str, path or Standard
        The standard population of the indicator `asdr`.
    """
    members = forecast.members if isinstance(forecast, Mixture) else [forecast]
    fits = [member.fit for member in members]
    posterior = all(fit.method != "point" for fit in fits)
    page = page_for(f"Mortality forecast to {period_label(forecast.data, forecast.years[-1])}", fits, figures)
    with recorded_notices() as noticed, stage("Computing life tables and indicators", progress):
        priced = Annuity.price(forecast, annuity, capital, closure) if annuity else None
        more = [*more, *(priced.indicators if priced else ())]
        overview = forecast.overview(level, standard=standard, closure=closure)
        found = Findings(forecast, overview, more, closure, posterior)
    # That ages from 60 give no infant mortality, say, is no reason for doubt.
    minor = [text for text in noticed if found.lives and text.kind is IndicatorNotice]
    subject = Subject(found, members, track_record, minor)
    makers = (
        populations.section,
        partial(about_others.section, beside),
        long_term.section,
        about_forecast.assumptions_section,
        reference.deaths_section,
        reference.basis_risk_section,
        about_record.section,
        partial(about_annuity.section, priced),
        about_forecast.indicators_section,
        about_forecast.rates_section,
    )
    with stage("Drawing the report", progress):
        with recorded_notices() as later:
            sections = list(filter(None, (make(subject) for make in makers)))
        urgent = [text for text in [*noticed, *later] if text not in minor]
        _add_opening(page, subject, sections, forecast.notices, [*notices, *urgent])
        for section in sections:
            section.add_to(page)
        _add_workings(page, found, members, command)
    tables = {name: table for section in sections for name, table in section.tables.items()}

    # Nothing is written until all is computed, so a failure or an interruption keeps the last run whole.
    with stage("Writing the tables and draws", progress):
        save = partial(forecast.save_draws, paths="all") if all_draws else forecast.save
        write_folder(folder, page, tables, {"draws.nc": save})


def _add_opening(
    page: Page, subject: Subject, sections: Sequence[Section], flagged: Sequence[str], notices: Sequence[str]
) -> None:
    """Failures and what is `flagged` come first, then the answers, then every lesser doubt."""
    fits = [member.fit for member in subject.members]
    for fit in fits:
        about_fit.add_failure(page, fit)
    page.notices(flagged, "Before you read on")
    add_answer(page, subject.found)
    if given := list(subject.members[0].covariates):
        page.answer(f"The forecast takes the future of {', '.join(map(str, given))} as given, and certain.")
    for section in sections:
        if section.answer:
            page.answer(section.answer)
    doubts = [
        *(text for fit in fits for text in about_fit.method_cautions(fit)),
        *worries(subject.found, fits[0].reference.data if fits[0].reference else None),
        *(text for section in sections for text in section.worries),
        *(text for fit in fits for text in fit.notices),
        *notices,
    ]
    page.notices(text for text in doubts if text not in flagged)


def page_for(title: str, fits: Sequence[Fit], figures: str | None) -> Page:
    """An empty report, headed with the populations and the models."""
    data = fits[0].data
    labels = data.populations
    who = ", ".join(labels) if len(labels) <= MOST_OVERLAID else f"{len(labels)} populations"
    models = " and ".join(map(about_fit.describe_method, fits))
    return Page(
        f"{title}: {who}",
        f"{'Model' if len(fits) == 1 else 'Ensemble of'} {models}; {data.describe()}",
        figures,
    )


def _add_workings(page: Page, found: Findings, members: Sequence[Forecast[Fit]], command: str) -> None:
    """The sections for a referee: the model's parts, the data, the fits and how to repeat them."""
    first, alone = members[0], len(members) == 1
    if alone:
        about_forecast.add_parts(page, first, found.shown[0], found.level)
    about_fit.add_data(page, first.fit)
    for member in members:
        page.text(
            f"{member.n_draws:,} paths of {member.fit.model.name} leave from the {member.jump_off} rates of "
            f"{found.when(found.now)}."
        )
    for member in members:
        about_fit.add_model(page, member.fit, found.level, found.shown, member=not alone)
    python = _python_for(first.fit, first) if alone else ""
    page.reproduce("\n\n".join(filter(None, (command, python))), first.fit.versions)


def _python_for(fit: Fit, forecast: Forecast[Fit] | None = None) -> str:
    lines = [
        "# In Python, from the saved fit, which holds its data, model and seed:",
        'fit = bm.load("fit.nc")',
    ]
    if forecast is not None:
        options = ", ".join(
            f"{name}={getattr(forecast, name)!r}" for name in ("jump_off", "noise", "shocks", "seed")
        )
        if forecast.covariates:
            options += ", covariates=scenario"
        if forecast.lasting_share is not None:
            options += f", lasting_share={forecast.lasting_share}"
        if forecast.long_term_rate:
            options += f", long_term_rate=bm.lifetable.{forecast.long_term_rate!r}"
        lines.append(f"forecast = fit.forecast({forecast.years[-1]}, paths={forecast.n_draws}, {options})")
    relative = ", reference=fit.reference" if fit.reference else ""
    lines += [
        "# Add any draws, tune, chains or match_deaths that the fit was given.",
        f"refit = bm.fit(fit.model, fit.data, method={fit.method!r}, seed={fit.seed}{relative})",
    ]
    return "\n".join(lines)
