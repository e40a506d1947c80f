"""What a section of a forecast's report is made from, and what it gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayesmort.evaluation.last_years import TrackRecord
from bayesmort.report.findings import Findings
from bayesmort.report.page import Page
from bayesmort.results import Fit, Forecast


@dataclass(frozen=True)
class Subject:
    """A forecast's findings, the forecasts of its `members` (several for an ensemble), and its extras."""

    found: Findings
    members: Sequence[Forecast[Fit]]
    track_record: TrackRecord | None = None
    omissions: Sequence[str] = ()  # why some of the usual indicators are left out


@dataclass(frozen=True)
class Section:
    """`add_to` draws it. Its `answer` and its `worries` go to the opening, and its `tables` to files."""

    add_to: Callable[[Page], None]
    answer: str = ""
    worries: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
