"""The graph of a model whose period terms give way to a smooth surface."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.models.departures import Departure, level_prior
from bayesmort.models.design import Design
from bayesmort.models.graph import Graph
from bayesmort.models.parameters import cohort_positions, long_run_trend


class SmoothGraph(Graph):
    def _level(self, start: np.ndarray) -> Any:
        contrasts, spread = level_prior(self.design.data.ages)
        free = len(contrasts) - len(spread)
        anchors = self._prior("alpha_anchor", "alpha", start[0, :free], ("anchor",), keep=False)
        self._register("alpha_curvature", (contrasts @ start[0])[free:], False)
        curvature = pm.Normal("alpha_curvature", 0, spread, shape=len(spread))
        alpha = pt.dot(pt.concatenate([anchors, curvature])[None], np.linalg.inv(contrasts).T)
        self._report("alpha", alpha, "population", "age")
        return alpha

    def _predictor(self) -> Any:
        smooth = self.design.model.smooth
        assert smooth is not None
        design = self.design
        trend = long_run_trend(
            design, np.arange(len(design.data.ages))[:, None], np.arange(len(design.years))
        )
        loadings, paths, change = [], [], trend
        for departure in smooth.departures:
            loading, path = departure.loadings(design.data.ages), self._path(departure)
            if departure.axis == "cohort":
                cells = cohort_positions(design, *np.indices(trend.shape))
                change = change + sum(row[:, None] * path[k][cells] for k, row in enumerate(loading))
            else:
                loadings.append(loading)
                paths.append(path)
        if paths:
            change = change + pt.dot(np.concatenate(loadings).T, pt.concatenate(paths))
        return change[None] + self._level(self.point["alpha"])[:, :, None]

    def _path(self, departure: Departure) -> Any:
        design, name = self.design, departure.name
        length = len(design.years) + (np.ptp(design.data.ages) if departure.axis == "cohort" else 0)
        to_path = departure.path_map(int(length))
        if departure.integrated:
            to_path = to_path - to_path.mean(axis=0)
        shape = len(departure.loadings(design.data.ages)), to_path.shape[1]
        scale = self._prior(f"{name}_scale", "departure_scale", np.array(1.0), ())
        self.scales.append(f"{name}_scale")
        self._register(f"{name}_innovations", np.zeros(shape), False)
        innovations = pm.Normal(f"{name}_innovations", 0, scale, shape=shape)
        path = pt.dot(innovations, to_path.T)
        for dim, size in ((f"{name}_index", shape[0]), (f"{name}_time", length)):
            self.model.add_coord(dim, np.arange(size))
        self._report(f"{name}_path", path, f"{name}_index", f"{name}_time")
        return path


def graph_of(design: Design, point: dict[str, np.ndarray], guide: bool = False) -> Graph:
    return (SmoothGraph if design.model.smooth else Graph)(design, point, guide)
