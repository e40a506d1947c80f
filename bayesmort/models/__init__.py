"""Models as sums of terms, their likelihoods and priors, and the named models."""

from bayesmort.models.adaptive.joint import joint, relative
from bayesmort.models.adaptive.learning import learn_constants
from bayesmort.models.adaptive.one_population import adaptive
from bayesmort.models.ages import AgeTable
from bayesmort.models.catalogue import (
    NAMES,
    apc,
    cbd,
    hyndman_ullah,
    lee_carter,
    lee_miller,
    li_lee,
    m6,
    m7,
    m8,
    named,
    plat,
    product_ratio,
    renshaw_haberman,
)
from bayesmort.models.compat import Smooth
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.graduations import gompertz, makeham, spline
from bayesmort.models.likelihoods import CountLikelihood, RateLikelihood
from bayesmort.models.model import Model
from bayesmort.models.priors import Prior
from bayesmort.models.terms import (
    CensusBreaks,
    Cohort,
    Covariate,
    CustomTerm,
    Departure,
    Level,
    MatchedPeriod,
    MortalityLaw,
    Outlook,
    Parameter,
    PenalisedNormal,
    Period,
    Principal,
    RatingFactor,
    Shock,
    Term,
    Trend,
)
from bayesmort.models.terms.contract import check_term

__all__ = [
    "NAMES",
    "AgeTable",
    "CensusBreaks",
    "Cohort",
    "CountLikelihood",
    "Covariate",
    "CustomTerm",
    "Departure",
    "Dynamics",
    "Level",
    "MatchedPeriod",
    "Model",
    "MortalityLaw",
    "Outlook",
    "Parameter",
    "PenalisedNormal",
    "Period",
    "Principal",
    "Prior",
    "RateLikelihood",
    "RatingFactor",
    "Shock",
    "Smooth",
    "Term",
    "Trend",
    "adaptive",
    "apc",
    "cbd",
    "check_term",
    "gompertz",
    "joint",
    "hyndman_ullah",
    "learn_constants",
    "lee_carter",
    "lee_miller",
    "li_lee",
    "m6",
    "m7",
    "m8",
    "makeham",
    "named",
    "plat",
    "product_ratio",
    "relative",
    "renshaw_haberman",
    "spline",
]
