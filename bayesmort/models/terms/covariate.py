"""A term that is linear in a column of the data."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.errors import DataError
from bayesmort.models.ages import basis_of
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame, Future
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term
from bayesmort.models.terms.period import Period

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

PLAUSIBLE_EFFECT = 0.3  # on the predictor, of one standard deviation of the covariate


class Covariate(Term, kind="covariate"):
    """An effect times a covariate, which may vary by year, age, population or cell.

    The posterior holds `COLUMN_effect`, per unit of the covariate, on the predictor's scale. Its prior,
    of the same name, is per standard deviation. A covariate that changes over time needs a scenario.

    Parameters
    ----------
    column : str
        Its name among the data's covariates.
    effect : {"constant", "smooth"}
        The same at all ages, or a cubic spline in age.
    by : {"all", "population"}
        Whether each population has its own effect.
    """

    order = 6
    in_baseline = True
    column: str
    effect: Literal["constant", "smooth"] = "constant"
    by: Literal["all", "population"] = "all"

    def __init__(self, column: str, **fields: object) -> None:
        super().__init__(column=column, **fields)

    def priors(self, context: Context) -> dict[str, Prior]:
        return {f"{self.column}_effect": Prior("Normal", mu=0, sigma=PLAUSIBLE_EFFECT)}

    def formula(self, context: Context) -> str:
        return f"{self.column}_effect{'(x)' * (self.effect == 'smooth')} {self.column}"

    def bind(self, frame: Frame, context: Context) -> Component:
        component = _Regression(self, frame)
        has_index = any(isinstance(term, Period) for term in context.terms)
        if frame.classical and has_index and component.varies_by_year_alone:
            component.notices = (
                f"{self.column} varies by year alone, so a point fit can hardly tell its effect from the "
                "period index, and may even get its sign wrong: fit by NUTS or Laplace.",
            )
        return component


def covariate_values(frame: Frame, column: str) -> Floats:
    """A covariate on the frame's cells, which must be known wherever a cell is used."""
    covariates = frame.data.covariates
    if column not in covariates:
        raise DataError(
            f"The data hold no covariate {column!r}: read them with covariates=[{column!r}], or add it "
            "with `with_covariate`."
        )
    values = covariates[column].values[..., -frame.time.count :]
    if len(missing := np.argwhere(frame.used & np.isnan(values))):
        population, age, time = missing[0]
        raise DataError(
            f"The covariate {column} is missing in {len(missing)} cells that have data (first: "
            f"{frame.data.populations[population]}, age {frame.ages[age]}, {frame.time.years[time]}). "
            "Fill them in, or select other cells."
        )
    return values


def scenario_values(frame: Frame, future: Future, column: str) -> Floats:
    """A covariate in the projected periods, from the scenario."""
    years = future.time.years[-future.steps :]
    if column not in future.covariates:
        raise DataError(
            f"This forecast needs the future of the covariate {column}, for {years[0]}-{years[-1]}: give a "
            f"table with the columns year and {column}, by --covariates FILE.csv."
        )
    if len(missing := np.argwhere(np.isnan(future.covariates[column]))):
        population, age, time = missing[np.argmin(missing[:, 2])]
        raise DataError(
            f"The scenario gives no {column} for {frame.data.populations[population]}, age "
            f"{frame.ages[age]}, {years[time]}. Rates are needed up to {years[-1]}; cohort values need them "
            "for a whole lifetime."
        )
    return future.covariates[column]


class _Regression(Component):
    part = "scenario"

    def __init__(self, term: Covariate, frame: Frame) -> None:
        self.frame, self.column, self.name = frame, term.column, f"{term.column}_effect"
        values = covariate_values(frame, term.column)
        self.centre, self.spread = values[frame.used].mean(), values[frame.used].std()
        if self.spread <= 1e-12 * abs(self.centre):
            raise DataError(f"The covariate {term.column} is the same in every cell, so it has no effect.")
        known = np.isfinite(values)
        first = np.take_along_axis(values, known.argmax(axis=2)[..., None], axis=2)
        self.constant = bool(((values == first) | ~known).all())
        highest = np.where(frame.used, values, -np.inf).max(axis=(0, 1))
        self.varies_by_year_alone = bool((values == highest)[frame.used].all())
        # Cells without data or a covariate take its mean, or the value that it has in other years.
        self.centred = np.nan_to_num(
            np.where(known, values, first if self.constant else np.nan) - self.centre
        )
        self.rows, self.basis = frame.rows(term.by), basis_of("smooth", frame.ages)
        coords = {"age": frame.ages} if term.effect == "smooth" else {}
        spread = PLAUSIBLE_EFFECT / self.spread
        title = f"Effect of one unit of {term.column}"
        self.slots = [Slot(self.name, title, self.rows, coords, self.basis if coords else None, spread)]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        effect = cells.of_rows(values[self.name], self.rows)
        effect = effect[..., cells.age][..., None] if self.slots[0].coords else effect[..., None, None]
        centred = values[f"{self.column}_values"][0] if f"{self.column}_values" in values else self.centred
        return [effect * centred[np.ix_(cells.population, cells.age, cells.time)]]

    def _to_standard(self, effect: Floats) -> Floats:
        basis = self.slots[0].basis
        return self.spread * (effect if basis is None else effect @ basis / np.sqrt(len(basis)))

    def build(self, graph: "Builder") -> Values:
        (slot,) = self.slots
        start = self._to_standard(graph.estimate[self.name])
        dims = slot.dims if slot.basis is None else (self.rows.dim, f"{self.column}_basis")
        standard = graph.prior(f"{self.name}_free", self.name, start, dims, rows=self.rows, keep=False)
        if slot.basis is not None:
            standard = standard.dot(slot.basis.T * np.sqrt(len(slot.basis)))
        return {self.name: graph.report(self.name, standard / self.spread, slot.dims)}

    def free_variables(self, draws: Draws) -> Draws:
        return {f"{self.name}_free": self._to_standard(draws[self.name])}

    def project(self, draws: Draws, future: Future) -> Draws:
        if self.constant and self.column not in future.covariates:
            later = np.repeat(self.centred[..., -1:], future.steps, axis=-1)
        else:
            later = scenario_values(self.frame, future, self.column) - self.centre
        whole = np.concatenate([self.centred, later], axis=-1)
        return {f"{self.column}_values": np.broadcast_to(whole, (future.paths, *whole.shape))}
