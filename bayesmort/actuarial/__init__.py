"""From a scheme's records or a forecast to an actuary's tables, a valuation and longevity capital."""

from bayesmort.actuarial.basis.base_tables import BaseTable, read_base_tables
from bayesmort.actuarial.basis.projected_tables import ProjectedTables, projected_tables
from bayesmort.actuarial.basis.scales import ImprovementScale, read_scales
from bayesmort.actuarial.experience.records import Records, read_records
from bayesmort.actuarial.experience.sample import sample_records
from bayesmort.actuarial.experience.study import Experience
from bayesmort.actuarial.valuation import Valuation, value
from bayesmort.actuarial.valuation.interest import read_yield_curve
from bayesmort.actuarial.valuation.members import Members, read_members, sample_members

__all__ = [
    "BaseTable",
    "Experience",
    "ImprovementScale",
    "Members",
    "ProjectedTables",
    "Records",
    "Valuation",
    "projected_tables",
    "read_base_tables",
    "read_members",
    "read_records",
    "read_scales",
    "read_yield_curve",
    "sample_members",
    "sample_records",
    "value",
]
