"""A model bound to data: its cells, its terms' arithmetic, and the predictor that they add up to."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.errors import DataError, ModelError
from bayesmort.models.arrays import Draws
from bayesmort.models.frame import SHARED, Cells, Frame
from bayesmort.models.specification import Specification
from bayesmort.models.terms import Period
from bayesmort.models.terms.base import Component, Slot, predictor_of

YOUNGEST_AGE_WITHOUT_PROFILE = 40
CACHED_VALUES = 250_000  # of the predictor at once, so that its parts stay in the processor's cache
FEWEST_YEARS = 4  # for a period index


class Design:
    """Arrays are (population, age, period). Parameters have an axis of draws, then one of rows.

    Parameters
    ----------
    classical : bool
        Binds the model's baseline, for a point fit.

    Attributes
    ----------
    components : list of Component
        The terms' arithmetic. `slots` and `factors` gather what they declare.
    terms_in_use : tuple of Term
        Those that have something of their own to do in these data.
    level : Slot or None
        Each population's own age profile, which can take up the mean of any index.
    informed_ages : ndarray
        The ages (population, age) whose rates rest on data, their own or borrowed.
    notices : tuple of str
        What was masked, and what the data cannot support.
    """

    def __init__(self, model: Specification, data: MortalityData, classical: bool = False) -> None:
        if not model.multipopulation:
            data.require_one_population(f"The model {model.name}")
        elif len(data.populations) < 2 and not model.is_graduation:
            raise DataError(f"{model.name} needs two or more populations: select more regions or both sexes.")
        if model.groups is not None and not any(term.uses_groups for term in model.terms):
            raise ModelError(
                f"{model.name} has no term by group: leave groups out, or choose a division model."
            )
        self.model, self.data = _baseline(model, data) if classical else model, data
        self.likelihood = model.family
        seen = self.likelihood.observe(data)
        time = data.time.without_first(self.likelihood.lost_periods)
        frame = Frame(data, time, seen.used, self.model.groups, model.shock_years, classical)
        self.frame = replace(frame, used=_clipped(frame, model.clip_cohorts))
        self.used, self.years = self.frame.used, time.years
        self.response, self.exposure = (
            np.where(self.used, seen.response, 0.0),
            np.where(self.used, seen.exposure, 1.0),
        )
        if not self.used.any():
            raise DataError(
                f"No usable cell is left: select more data, or clip less. {' '.join(seen.notices)}"
            )
        bound = [term.bind(self.frame, place) for term, place in self.model.placed_terms()]
        self.terms_in_use = tuple(term for term, own in zip(self.model.terms, bound, strict=True) if own)
        self.components = [component for component in bound if component is not None]
        self.slots = {slot.name: slot for component in self.components for slot in component.slots}
        self.factors = [factor for component in self.components for factor in component.factors]
        profiles = [component.profile for component in self.components if component.profile]
        self.level = next((slot for slot in profiles if len(slot.rows) == len(self.used)), None)
        self.informed_ages = np.logical_or.reduce(self.used, axis=2)
        for component in self.components:
            self.informed_ages = component.informed_ages(self.informed_ages)
        self._require_enough(model)
        own = [text for component in self.components for text in component.notices]
        self.notices = (*seen.notices, *own, *self._cautions())

    def _require_enough(self, model: Specification) -> None:
        name = model.name
        names = [slot.name for component in self.components for slot in component.slots]
        if twice := [one for one in names if names.count(one) > 1 or one == self.likelihood.extra]:
            raise ModelError(f"Two parts of {name} have a parameter {twice[0]}: drop or rename one.")
        labels: dict[str, list[int]] = {}
        for dim, own in (pair for slot in self.slots.values() for pair in slot.coords.items()):
            if labels.setdefault(dim, list(own)) != list(own):
                raise ModelError(
                    f"Two parts of {name} have an axis {dim} with different labels: drop or rename one."
                )
        if not names:
            raise ModelError(f"{name} has nothing to estimate: add a term.")
        periods = [factor for factor in self.factors if factor.axis == "year"]
        if periods and (len(self.data.years) < FEWEST_YEARS or len(self.data.ages) <= len(periods)):
            raise DataError(
                f"{name} needs at least {FEWEST_YEARS} years and {len(periods) + 1} ages: select more."
            )
        for label, used in zip(self.data.populations, self.used, strict=True):
            if model.rating_factors and not used.any():
                continue  # a combination of levels that nobody has takes their effects
            if used.any(axis=0).sum() < (3 if periods and self.model is model else 1):
                raise DataError(f"{label} has usable cells in too few years: select more, or clip less.")
        fixed = [f.fixed for f in periods if f.fixed is not None and len(f.index_rows) == len(self.used)]
        if fixed and np.linalg.matrix_rank(np.array(fixed)) < len(fixed):
            raise ModelError(f"The fixed age functions of {name} are redundant at these ages: drop a term.")

    def _cautions(self) -> list[str]:
        cautions, ages = [], self.data.ages
        rigid = self.factors and not any("age" in slot.coords for slot in self.slots.values())
        if rigid and not self.likelihood.lost_periods and ages[0] < YOUNGEST_AGE_WITHOUT_PROFILE:
            cautions.append(
                f"{self.model.name} is a model for older ages, and these start at {ages[0]}: select ages "
                "from about 55."
            )
        by_year = np.logical_or.reduce(self.used, axis=1)
        own_years = any("year" in slot.coords and len(slot.rows) > 1 for slot in self.slots.values())
        years = by_year.all(axis=0) if own_years else by_year.any(axis=0)
        for name, empty in (("ages", ages[~self.informed_ages.all(axis=0)]), ("years", self.years[~years])):
            if len(empty):
                cautions.append(
                    f"No usable cell in the {name} {', '.join(map(str, empty))}: their parameters are not "
                    "estimated from data."
                )
        return cautions

    def predictor(self, draws: Draws, cells: Cells, components: Sequence[Component] | None = None) -> Floats:
        """The sum (draw, population, age, period) of all the terms, or of some."""
        count = max(map(len, draws.values()))
        chosen = self.components if components is None else components
        found, size = np.empty((count, *cells.shape)), max(CACHED_VALUES // max(prod(cells.shape), 1), 1)
        for first in range(0, count, size):
            run = slice(first, first + size)
            some = {name: values[run] if len(values) == count else values for name, values in draws.items()}
            found[run] = predictor_of(chosen, some, cells, len(found[run]))
        return found

    def extra(self, draws: Draws, population: Integers) -> Floats | None:
        """The likelihood's own parameter (draw, ...) for an array of populations."""
        return draws[self.likelihood.extra][:, population] if self.likelihood.extra else None

    def cells(self, population: Integers, time: Integers) -> Cells:
        """All ages of these populations and periods."""
        return Cells(self.frame, population, np.arange(len(self.frame.ages)), time)

    @property
    def stored_slots(self) -> dict[str, Slot]:
        """The predictor's parameters, and the likelihood's."""
        extra = self.likelihood.extra
        own = {extra: Slot(extra, extra, self.frame.rows("population"))} if extra else {}
        return self.slots | own

    def labelled(self, draws: Draws, chains: int = 1) -> xr.Dataset:
        """The slots' draws as a dataset with the dims chain and draw."""
        variables = {}
        for name, slot in self.stored_slots.items():
            values = draws[name].reshape(chains, -1, *slot.shape)
            coords = {slot.rows.dim: slot.rows.labels, **slot.coords}
            array = xr.DataArray(
                values, coords, ("chain", "draw", *slot.dims), attrs={"long_name": slot.title}
            )
            variables[name] = array.squeeze(SHARED, drop=True) if slot.rows.dim == SHARED else array
        return xr.Dataset(variables)

    def unlabelled(self, dataset: xr.Dataset) -> Draws:
        """Every variable as an array, chains joined on one axis and the slots' shared rows restored."""
        leading = 2 if "chain" in dataset.dims else 0
        arrays = {str(name): one.values.reshape(-1, *one.shape[leading:]) for name, one in dataset.items()}
        for name, slot in self.slots.items():
            if slot.rows.dim == SHARED:
                arrays[name] = arrays[name][:, None]
        return arrays


def _baseline(model: Specification, data: MortalityData) -> Specification:
    """Where Lee-Carter would stand in for a model and the years are too few for it, its level alone does."""
    baseline = model.baseline
    if baseline is model or baseline.name != "lc" or len(data.years) >= FEWEST_YEARS:
        return baseline
    if model.observable != "counts":
        raise DataError(
            f"With fewer than {FEWEST_YEARS} years, only deaths and exposures can tell noise from real "
            f"differences, and the {model.likelihood} likelihood uses rates: add counts, or select more "
            "years."
        )
    terms = tuple(term for term in baseline.terms if not isinstance(term, Period))
    return baseline.model_copy(update={"name": "level", "terms": terms})


def _clipped(frame: Frame, clip: int) -> Flags:
    """The used cells, less those of the oldest and the youngest cohorts."""
    born = frame.cells().youngest_cohorts
    return frame.used & (born >= born.min() + clip) & (born <= born.max() - clip)
