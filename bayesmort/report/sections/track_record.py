"""The section of a report that shows how the model would have forecast the last years."""

import pandas as pd

from bayesmort.evaluation.last_years import CLASSICAL, TrackRecord
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.findings import Findings
from bayesmort.report.page import Page
from bayesmort.report.plots.evaluation import track_record_bands
from bayesmort.report.plots.style import panel
from bayesmort.report.sections.fit import add_failure
from bayesmort.report.sections.section import Section, Subject

# Errors in neighbouring years go together, so only a large shortfall says much.
POOR_SHARE_OF_LEVEL = 0.6


def _leading(record: TrackRecord) -> tuple[str, pd.DataFrame] | None:
    summary = record.summary()
    if summary.empty:
        return None
    name = summary.index[0][0]
    return lower_first(indicator_label(name).title), summary.loc[name]


def record_answer(record: TrackRecord) -> str:
    """A sentence for the opening."""
    if not (leading := _leading(record)):
        return "The track record holds no year whose life expectancy could be both forecast and observed."
    title, rows = leading
    own = rows.iloc[0]
    text = (
        f"Fitted only up to {record.refit.data.time.last_year}, the model would have missed the later years' "
        f"{title} by {own.mean_absolute_error:.2f} years on average"
    )
    if CLASSICAL in rows.index:
        text += f" ({CLASSICAL}: {rows.mean_absolute_error[CLASSICAL]:.2f})"
    count, held = round(own["count"]), round(own.held * own["count"])
    return f"{text}, and its {record.level:g}% intervals covered {held:,} of the {count:,} observed values."


def record_worries(record: TrackRecord) -> list[str]:
    """Reasons for doubt that the track record gives."""
    found = []
    for (name, model), row in record.summary().iterrows():
        if model != CLASSICAL and 100 * row.held < POOR_SHARE_OF_LEVEL * record.level:
            found.append(
                f"In the track record, the {record.level:g}% intervals of "
                f"{lower_first(indicator_label(name).title)} covered only {row.held:.0%} of the observed "
                "values."
            )
    if record.refit.has_hindsight:
        found.append(
            "The track record has hindsight: the model's hyperparameters were learned from later years."
        )
    if record.refit.advice:
        found.append("The refit behind the track record failed its checks.")
    return found


def add_track_record(page: Page, found: Findings, record: TrackRecord) -> None:
    """The forecasts beside what happened, and their errors."""
    page.heading("Track record")
    noise = "include" if record.refit.data.has_counts else "leave out"
    page.text(
        f"The model was fitted again to the years up to {record.refit.data.time.last_year}, and so was the "
        f"classical Lee-Carter model. The intervals here {noise} the noise of counting deaths. Errors in "
        "neighbouring years go together, so one such check is weak evidence: a backtest tries many."
    )
    if record.refit.reference:
        page.text("The reference was not fitted again: only the relation to it is checked.")
    if record.refit.model.covariates:
        page.text("The covariates' later values were taken as known.")
    if found.forecast.long_term_rate:
        page.text("This checks the model's own view, without the long-term rate.")
    add_failure(page, record.refit)
    labels = record.table.region + " " + record.table.sex
    names = record.table.indicator.unique()[: 2 if len(found.shown) <= 2 else 1]
    grid = [
        track_record_bands(record, name, population=label, ax=panel())
        for label in found.shown
        for name in names
        if ((labels == label) & (record.table.indicator == name)).any()
    ]
    page.figure(grid, f"Medians with {record.level:g}% intervals. track_record.csv holds the values.")
    summary = record.summary().reset_index().sort_values("indicator", kind="stable")
    table = pd.DataFrame(
        {
            "Indicator": [indicator_label(name).title for name in summary.indicator],
            "Model": summary.model,
            "Mean absolute error (years)": summary.mean_absolute_error,
            "Too high by (years)": summary.mean_error,
            "Coverage (%)": (100 * summary.held).round().astype(int),
            "Interval width (years)": summary.mean_width,
        }
    )
    page.table(
        table, "Means over the years and populations that both models forecast.", digits=2, numbers=summary
    )


def section(subject: Subject) -> Section | None:
    """For a forecast that comes with a track record."""
    if (record := subject.track_record) is None:
        return None
    return Section(
        lambda page: add_track_record(page, subject.found, record),
        record_answer(record),
        record_worries(record),
        {"track_record.csv": record.table},
    )
