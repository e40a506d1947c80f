"""The terms that a predictor is made of, one file each."""

from bayesmort.models.dynamics.specification import MEAN_REVERTING, Dynamics
from bayesmort.models.terms.base import Term
from bayesmort.models.terms.census import CensusBreaks
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.covariate import Covariate
from bayesmort.models.terms.custom import CustomTerm
from bayesmort.models.terms.departure import Departure
from bayesmort.models.terms.law import MortalityLaw
from bayesmort.models.terms.level import Level
from bayesmort.models.terms.matched import MatchedPeriod
from bayesmort.models.terms.outlook import Outlook
from bayesmort.models.terms.parameters import Parameter, PenalisedNormal
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.principal import Principal
from bayesmort.models.terms.rating import RatingFactor
from bayesmort.models.terms.reference import Reference
from bayesmort.models.terms.shock import Shock
from bayesmort.models.terms.trend import Trend

__all__ = [
    "MEAN_REVERTING",
    "CensusBreaks",
    "Cohort",
    "Covariate",
    "CustomTerm",
    "Departure",
    "Dynamics",
    "Level",
    "MatchedPeriod",
    "MortalityLaw",
    "Outlook",
    "Parameter",
    "PenalisedNormal",
    "Period",
    "Principal",
    "RatingFactor",
    "Reference",
    "Shock",
    "Term",
    "Trend",
]
