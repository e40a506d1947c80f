"""From a model and data to the PyMC graph, by way of the rough estimate that identifies it."""

from bayesmort.data import MortalityData
from bayesmort.design.design import Design
from bayesmort.design.graph import graph_of
from bayesmort.errors import notify
from bayesmort.inference.point.estimators import rough_estimate
from bayesmort.models.builder import Builder
from bayesmort.models.specification import Specification


def build_graph(model: Specification, data: MortalityData) -> Builder:
    """The graph that a fit of this model to these data samples."""
    model = model.for_data(data)
    design = Design(model, data)
    for notice in design.notices:
        notify(notice)
    return graph_of(design, rough_estimate(Design(model, data, classical=True)))
