"""The gender gap study: a model's errors in the male to female ratio of death rates, as a CIR process."""

from bayesmort.studies.gender_gap.cir import CIR, simulate_cir
from bayesmort.studies.gender_gap.clustering import Clustering, cluster_curves
from bayesmort.studies.gender_gap.region import RegionGap
from bayesmort.studies.gender_gap.study import GenderGap, gender_gap

__all__ = ["CIR", "Clustering", "GenderGap", "RegionGap", "cluster_curves", "gender_gap", "simulate_cir"]
