"""What a term may know of the data: its axes, who shares what, a block of cells, and the future."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.data.time_axis import TimeAxis
from bayesmort.models.arrays import NUMPY, Array, Ops
from bayesmort.models.groups import Groups, group_labels
from bayesmort.streams import stream

Sharing = Literal["population", "region", "sex", "group", "all"]
SHARED = "shared"
"""The dim of the single row that all populations share. Datasets leave it out."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a parameter: `of` gives each population's."""

    dim: str
    labels: list[str]
    of: Integers

    def __len__(self) -> int:
        return len(self.labels)

    def sums(self, values: Floats) -> Floats:
        """Values (population, ...) added up within each row."""
        sums = np.zeros((len(self), *values.shape[1:]))
        np.add.at(sums, self.of, values)
        return sums


@dataclass(frozen=True, eq=False)
class Frame:
    """The axes that a model is fitted on.

    Attributes
    ----------
    time : TimeAxis
        The periods that the predictor describes.
    used : ndarray
        The cells (population, age, period) that are in the likelihood.
    shock_years : tuple of int
        Years that must stay out of any trend.
    classical : bool
        Whether this is a point fit, which has no priors.
    """

    data: MortalityData
    time: TimeAxis
    used: Flags
    groups: Groups = None
    shock_years: tuple[int, ...] = ()
    classical: bool = False

    @cached_property
    def ages(self) -> Integers:
        """The first age of each group."""
        return self.data.ages

    @cached_property
    def widths(self) -> Integers:
        """The single ages in each group. An open group counts as wide as the one before it."""
        widths = self.data.age_widths
        if np.isinf(widths[-1]):
            widths[-1] = widths[-2] if len(widths) > 1 else 1
        return widths.astype(int)

    @cached_property
    def middles(self) -> Floats:
        """The mean of the single ages in each group."""
        return self.ages + (self.widths - 1) / 2

    @cached_property
    def cohort_shares(self) -> Floats:
        """(age, k): the share of a cell that was born k years before its youngest cohort."""
        return self.time.cohort_shares(self.widths)

    @cached_property
    def shocked(self) -> Flags:
        """Which periods hold a shock year."""
        return np.isin(np.arange(self.time.count), self.time.positions(self.shock_years))

    @cached_property
    def regions(self) -> list[str]:
        """Each population's region."""
        return [str(region) for region in self.data.observed.region.values]

    @cached_property
    def sexes(self) -> list[str]:
        """Each population's sex."""
        return [str(sex) for sex in self.data.observed.sex.values]

    @cached_property
    def by_sex(self) -> Rows:
        """A row for each sex."""
        return self.rows("sex")

    def rows(self, sharing: Sharing) -> Rows:
        """A row for each population, region, sex or group, or one for all."""
        if sharing == "all":
            return Rows(SHARED, ["all"], np.zeros(len(self.used), int))
        if sharing == "population":
            return Rows("population", self.data.populations, np.arange(len(self.used)))
        if sharing == "group":
            dim, names = "group", self._group_names
        else:  # the plain names are taken: they label the populations
            dim, names = f"by_{sharing}", self.regions if sharing == "region" else self.sexes
        labels, rows = np.unique(names, return_inverse=True)
        return Rows(dim, labels.tolist(), rows)

    @cached_property
    def _group_names(self) -> list[str]:
        return group_labels(self.groups, self.data)

    def cells(self, ops: Ops = NUMPY) -> "Cells":
        """All the fitted cells."""
        population, age, time = map(np.arange, self.used.shape)
        return Cells(self, population, age, time, ops)


@dataclass(frozen=True, eq=False)
class Cells:
    """A block of cells, by position. `time` may run on past the fitted periods."""

    frame: Frame
    population: Integers
    age: Integers
    time: Integers
    ops: Ops = NUMPY

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of populations, ages and periods."""
        return len(self.population), len(self.age), len(self.time)

    @property
    def years(self) -> Integers:
        """The first year of each period."""
        return self.frame.time.first + self.frame.time.step * self.time

    @property
    def youngest_cohorts(self) -> Integers:
        """(age, period): the latest year of birth in each cell."""
        return self.years + self.frame.time.step - 1 - self.frame.ages[self.age, None]

    def of_rows(self, values: Array, rows: Rows) -> Array:
        """Values (draw, row, ...) as (draw, population, ...). A single row is left to broadcast."""
        return values[:, 0][:, None] if len(rows) == 1 else values[:, rows.of[self.population]]

    def of_cohorts(self, values: Array, first: int, last: int | None, shares: Floats) -> Array:
        """Values (..., birth year) as (..., age, period): the mean over each cell's cohorts.

        Cohorts born before `first` or after `last` take the value of the nearest one.
        """
        youngest = self.youngest_cohorts
        if shares.shape[1] == 1 and (shares == 1).all():
            at = np.clip(youngest, first, last) - first
        else:
            # The means are taken along the birth years, once for each width of group, and not in every cell.
            widths, width_of = np.unique(shares[self.age], axis=0, return_inverse=True)
            born = np.arange(youngest.min(), youngest.max() + 1)
            parts = [
                values[..., np.tile(np.clip(born - k, first, last) - first, len(widths))]
                * share.repeat(len(born))
                for k, share in enumerate(widths.T)
            ]
            values = sum(parts[1:], parts[0])
            at = width_of.reshape(-1, 1) * len(born) + youngest - born[0]
        # Indexing would leave NumPy's result in an order in memory that is slow to add to others.
        return values.take(at, axis=-1) if self.ops is NUMPY else values[..., at]


@dataclass(frozen=True)
class Future:
    """What a term is told when it is carried forward.

    Attributes
    ----------
    time : TimeAxis
        The fitted periods, followed by the `steps` projected ones.
    seed : int or None
        None leaves out all innovations.
    source : str
        Names the model and the data, so that other fits with this seed get other random numbers.
    shocks : bool
        Whether shocks recur.
    covariates : mapping
        Each covariate's scenario (population, age, projected period), NaN where it gives none.
    reference : callable or None
        For a population's position, its reference's log rates (path, age, period).
    lasting_share : float or None
        The share of the latest shock's excess that stays for good, if the user gives one.
    """

    time: TimeAxis
    steps: int
    paths: int
    seed: int | None
    source: str
    shocks: bool = True
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    reference: Callable[[int], Floats] | None = None
    lasting_share: float | None = None

    def generator(self, label: str) -> np.random.Generator | None:
        """The random numbers of one process, or None if there are to be no innovations."""
        return None if self.seed is None else stream(self.seed, self.source, label)

    def innovations(self, label: str, steps: int, *shape: int) -> Floats:
        """Standard normal values (step, path, ...). Time comes first, so a longer horizon continues them."""
        rng, size = self.generator(label), (steps, self.paths, *shape)
        return np.zeros(size) if rng is None else rng.standard_normal(size)
