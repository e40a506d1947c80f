"""A long-run improvement that is given, not estimated."""

import numpy as np
import xarray as xr

from bayesmort.models.ages import ByKnot, within_groups
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame
from bayesmort.models.series import on_scale_of
from bayesmort.models.terms.base import CalmSurface, Component, Context, Product, Term

INDEX_TITLE = "Period index"


class Trend(Term, kind="trend"):
    """A straight line in time at each age, from which other terms depart.

    For one population it also reports the whole surface in Lee and Carter's terms, as alpha, beta and kappa.

    Parameters
    ----------
    improvement : tuple of float
        The yearly change of the predictor at the ages 0, 1, 10, 20, ..., 100.
    whole_groups : bool
        Whether an age group takes the mean over its ages, or the value at its first.
    """

    order = 1
    improvement: ByKnot
    whole_groups: bool = True

    def formula(self, context: Context) -> str:
        return "improvement(x) t"

    def bind(self, frame: Frame, context: Context) -> Component:
        return _Line(self, frame)


class _Line(Component):
    part = "trend"

    def __init__(self, term: Trend, frame: Frame) -> None:
        self.frame = frame
        widths = frame.widths if term.whole_groups else np.ones_like(frame.widths)
        self.improvement = within_groups(np.array(term.improvement), frame.ages, widths)

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        time = self.frame.time
        from_middle = time.step * (cells.time.astype(float) - (time.count - 1) / 2)
        return [Product(self.improvement[cells.age][None, None, :, None], from_middle[None, None, None])]

    def reported(self, sampled: xr.Dataset, published: xr.Dataset, calm: CalmSurface) -> xr.Dataset:
        """Each draw's surface as a level, an index and the ages' regressions on that index."""
        if len(self.frame.used) > 1 or "kappa" in sampled or "alpha" in sampled:
            return xr.Dataset()
        parts = []
        for eta in calm():
            alpha = eta.mean(axis=-1)
            kappa = (eta - alpha[..., None]).sum(axis=-2)
            beta = (eta @ kappa[..., None])[..., 0] / (kappa**2).sum(axis=-1, keepdims=True)
            parts.append((alpha, beta, kappa))
        names = {"alpha": "Level by age", "beta": "Response to the period index", "kappa": INDEX_TITLE}
        leading, summary = (sampled.sizes["chain"], sampled.sizes["draw"], 1, -1), xr.Dataset()
        for (name, title), chunks in zip(names.items(), zip(*parts, strict=True), strict=True):
            dims = "chain", "draw", "population", "year" if name == "kappa" else "age"
            summary[name] = dims, np.concatenate(chunks).reshape(leading), {"long_name": title}
        return summary.assign_coords(
            population=self.frame.data.populations, age=self.frame.ages, year=self.frame.time.years
        )

    def indices(self, paths: Draws, published: Draws, calm: CalmSurface) -> dict[str, xr.DataArray]:
        if len(self.frame.used) > 1 or "kappa" not in published:
            return {}
        kappa = on_scale_of(published["kappa"], np.concatenate([eta.sum(axis=2) for eta in calm()]))
        time = self.frame.time
        coords = {
            "population": self.frame.data.populations,
            "year": time.first + time.step * np.arange(kappa.shape[-1]),
        }
        return {"kappa": xr.DataArray(kappa, coords, ("draw", *coords), attrs={"long_name": INDEX_TITLE})}
