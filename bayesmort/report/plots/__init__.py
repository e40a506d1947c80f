"""Every plot of the reports. Each takes `ax=` and returns matplotlib axes."""

from bayesmort.report.plots.evaluation import (
    comparison_gaps,
    pareto_k_map,
    pit_histogram,
    score_by_horizon,
    track_record_bands,
    win_shares,
)
from bayesmort.report.plots.forecasts import (
    age_profile_fan,
    improvement_map,
    indicator_band,
    indicator_fan,
    life_expectancy_fan,
    rate_fan,
)
from bayesmort.report.plots.gender_gap import (
    gap_clusters,
    gap_elbow,
    gap_errors,
    gap_forecast,
    gap_older_shares,
    gap_parameter,
    gap_shared_clusters,
    gap_spread,
    gap_underestimation,
)
from bayesmort.report.plots.model_effect import (
    bootstrap_curves,
    bootstrap_parameter,
    indicator_bands,
    lorenz_curves,
    mean_curves,
    residual_contour,
    residual_correlogram,
)
from bayesmort.report.plots.parameters import index_fan, parameter_curve
from bayesmort.report.plots.populations import gaps_over_time, ranked_intervals
from bayesmort.report.plots.priors import prior_life_expectancy_fan, prior_rate_fan
from bayesmort.report.plots.residuals import (
    actual_to_expected,
    mape_by_population,
    residual_map,
    residuals_by,
)

__all__ = [
    "actual_to_expected",
    "age_profile_fan",
    "bootstrap_curves",
    "bootstrap_parameter",
    "comparison_gaps",
    "gap_clusters",
    "gap_elbow",
    "gap_errors",
    "gap_forecast",
    "gap_older_shares",
    "gap_parameter",
    "gap_shared_clusters",
    "gap_spread",
    "gap_underestimation",
    "gaps_over_time",
    "improvement_map",
    "index_fan",
    "indicator_band",
    "indicator_bands",
    "indicator_fan",
    "life_expectancy_fan",
    "lorenz_curves",
    "mape_by_population",
    "mean_curves",
    "parameter_curve",
    "pareto_k_map",
    "pit_histogram",
    "prior_life_expectancy_fan",
    "prior_rate_fan",
    "ranked_intervals",
    "rate_fan",
    "residual_contour",
    "residual_correlogram",
    "residual_map",
    "residuals_by",
    "score_by_horizon",
    "track_record_bands",
    "win_shares",
]
