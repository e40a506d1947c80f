"""The `adaptive` model. Its constants come in vintages, of which each fit takes that of its own time."""

from typing import Unpack

from bayesmort.models.compat import Smooth
from bayesmort.models.model import Model, Options
from bayesmort.models.terms import Shock
from bayesmort.models.terms.vintages import newest

PANDEMIC_YEARS = (2020, 2021, 2022)
FADE = 0.5


def adaptive(**options: Unpack[Options]) -> Model:
    """The default for one population: a smooth level, a long-run trend, departures from it, and shocks.

    `smooth` takes other constants, such as those of `learn_constants`.
    """
    departures = [departure | {"follows_vintage": True} for departure in newest()["departures"]]
    surface = Smooth.model_validate({**newest(), "departures": departures, "vintage": "auto"})
    shocks = Shock(years=PANDEMIC_YEARS, fade=FADE, find=True)
    return Model(name="adaptive", terms=[shocks], smooth=surface).replace(**options)
