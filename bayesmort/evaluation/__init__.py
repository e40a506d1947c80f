"""Choosing between models: by fit, by predictive checks and by forecasts."""

from bayesmort.evaluation.backtesting import backtest
from bayesmort.evaluation.candidates import Candidate
from bayesmort.evaluation.checks import PredictiveChecks, predictive_checks
from bayesmort.evaluation.comparison import compare
from bayesmort.evaluation.elpd import pointwise_elpd
from bayesmort.evaluation.last_years import TrackRecord, track_record
from bayesmort.evaluation.projections import OtherProjection, read_projections
from bayesmort.evaluation.results import Backtest
from bayesmort.evaluation.stacking import Ensemble, stack

__all__ = [
    "OtherProjection",
    "read_projections",
    "Backtest",
    "Candidate",
    "Ensemble",
    "PredictiveChecks",
    "TrackRecord",
    "backtest",
    "compare",
    "pointwise_elpd",
    "predictive_checks",
    "stack",
    "track_record",
]
