"""The `adaptive` model. Each fit takes the hyperparameters of its own time."""

from typing import Unpack

from bayesmort.models.model import Model, Options
from bayesmort.models.terms import CensusBreaks, Departure, Level, Shock, Term, Trend
from bayesmort.models.terms.vintages import newest

PANDEMIC_YEARS = (2020, 2021, 2022)
FADE, COHORT_FADE = 0.5, 0.15
SHOCKS = Shock(years=PANDEMIC_YEARS, fade=FADE, find=True)


def adaptive(**options: Unpack[Options]) -> Model:
    """The default for one population: a smooth level, a long-run trend, departures from it, and shocks.

    `smooth` takes other hyperparameters, such as those of `learn_constants`.
    """
    terms = [Level(smooth=True, name="level"), *trend_and_departures(), SHOCKS, CensusBreaks()]
    return Model(name="adaptive", terms=terms).replace(**options)


def trend_and_departures() -> list[Term]:
    """The long-run trend and the departures from it, whose hyperparameters the data's last year chooses."""
    latest = newest()
    trend = Trend.model_validate({"vintage": "auto", "wander": latest["wander"], "outlook": {}})
    names = [learned["name"] for learned in latest["departures"]]
    return [trend, *(Departure.model_validate({"name": name, "follows_vintage": True}) for name in names)]
