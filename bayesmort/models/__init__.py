"""Models as sums of terms, their likelihoods and priors, and the named models."""

from bayesmort.models.adaptive_model import adaptive
from bayesmort.models.ages import AgeTable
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
from bayesmort.models.departures import Smooth
from bayesmort.models.dynamics import Dynamics
from bayesmort.models.joint_model import joint, relative
from bayesmort.models.likelihoods import CountLikelihood, RateLikelihood
from bayesmort.models.model import Model
from bayesmort.models.priors import Prior
from bayesmort.models.terms import (
    Cohort,
    Covariate,
    CustomTerm,
    Departure,
    Level,
    Parameter,
    Period,
    Shock,
    Term,
    Trend,
)

__all__ = [
    "NAMES",
    "AgeTable",
    "Cohort",
    "CountLikelihood",
    "Covariate",
    "CustomTerm",
    "Departure",
    "Dynamics",
    "Level",
    "Model",
    "Parameter",
    "Period",
    "Prior",
    "RateLikelihood",
    "Shock",
    "Smooth",
    "Term",
    "Trend",
    "adaptive",
    "apc",
    "cbd",
    "joint",
    "lee_carter",
    "li_lee",
    "m6",
    "m7",
    "m8",
    "named",
    "plat",
    "relative",
    "renshaw_haberman",
]
