"""The model grammar and the named models."""

from bayesmort.models.adaptive_model import adaptive
from bayesmort.models.catalogue import (
    NAMES,
    apc,
    cbd,
    lee_carter,
    li_lee,
    m6,
    m7,
    m8,
    named,
    plat,
    renshaw_haberman,
)
from bayesmort.models.model import Model
from bayesmort.models.priors import Prior
from bayesmort.models.terms import Cohort, Dynamics, Period

__all__ = [
    "NAMES",
    "Cohort",
    "Dynamics",
    "Model",
    "Period",
    "Prior",
    "adaptive",
    "apc",
    "cbd",
    "lee_carter",
    "li_lee",
    "m6",
    "m7",
    "m8",
    "named",
    "plat",
    "renshaw_haberman",
]
