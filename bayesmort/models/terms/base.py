"""What every term is: a description (`Term`) that data turns into arithmetic (`Component`)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr
from pydantic import computed_field

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats
from bayesmort.errors import ModelError
from bayesmort.models.arrays import NUMPY, Array, Draws, Values
from bayesmort.models.description import Description
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.factor import Factor
from bayesmort.models.frame import Cells, Frame, Future, Rows
from bayesmort.models.priors import Prior
from bayesmort.models.terms.vintages import Dated

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

KINDS: dict[str, type["Term"]] = {}


@dataclass(frozen=True, eq=False)
class Slot:
    """A parameter of the predictor. An element labelled by an age or a year acts on that one alone.

    Attributes
    ----------
    coords : dict
        Its dims, each with its labels, after that of `rows`.
    basis : ndarray or None
        Orthonormal columns that span its last dim, if it is restricted.
    spread : float
        Its plausible size, to which it is held when the data cannot place it.
    start : float
        Where the search for it begins, unless least squares gives a better place.
    bounds : (float, float)
        The lowest and the highest value that it can have.
    """

    name: str
    title: str
    rows: Rows
    coords: Mapping[str, Sequence[int] | np.ndarray] = field(default_factory=dict)
    basis: Floats | None = None
    spread: float = 1.0
    start: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def dims(self) -> tuple[str, ...]:
        """All its dims, rows first."""
        return self.rows.dim, *self.coords

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of its dims."""
        return len(self.rows), *map(len, self.coords.values())


@dataclass(frozen=True)
class Product:
    """A part of the predictor as `by_age` (draw, population, age, k) times `by_time` (.., .., k, period).

    The flags say which of the two differ between populations. `total` joins products into one matrix
    product, which passes over the cells far less often than a sum of terms would.
    """

    by_age: Array
    by_time: Array
    own_ages: bool = False
    own_times: bool = False


CalmSurface = Callable[[], Iterable[Floats]]
"""Gives the whole predictor (draw, population, age, period) less its shocks, a chunk of draws at a time."""


def total(parts: Iterable["Product | Array"], cells: Cells, draws: int) -> Array:
    """The sum of the parts, as an array that broadcasts to (draw, population, age, period)."""
    arrays: list[Array] = []
    alike: dict[tuple[bool, bool, bool], list[Product]] = {}
    for part in parts:
        if isinstance(part, Product):
            # Given age functions are kept apart from drawn ones, so that they are not copied for each draw.
            drawn_ages = draws > 1 and part.by_age.shape[0] > 1
            alike.setdefault((part.own_ages, part.own_ages or part.own_times, drawn_ages), []).append(part)
        else:
            arrays.append(part)
    for (own_ages, own_times, drawn_ages), products in sorted(alike.items()):
        ages_shape = draws if drawn_ages else 1, cells.shape[0] if own_ages else 1, 1, 1
        times_shape = draws, cells.shape[0] if own_times else 1, 1, 1
        by_age = cells.ops.concatenate([one.by_age + np.zeros(ages_shape) for one in products], axis=3)
        by_time = cells.ops.concatenate([one.by_time + np.zeros(times_shape) for one in products], axis=2)
        is_outer = cells.ops is NUMPY and by_age.shape[-1] == 1  # for which NumPy's matmul is slow
        arrays.append(by_age * by_time if is_outer else cells.ops.matmul(by_age, by_time))
    return sum(arrays[1:], arrays[0]) if arrays else np.zeros((1, 1, 1, 1))


def predictor_of(components: Sequence["Component"], values: Values, cells: Cells, draws: int) -> Array:
    """The `total` of some components' parts."""

    def total_of(some: Iterable[Component], block: Cells) -> Array:
        return total((part for one in some for part in one.predictor(values, block)), block, draws)

    national = [one for one in components if one.is_national]
    sexes = cells.frame.by_sex.of[cells.population]
    _, firsts, sex_of = np.unique(sexes, return_index=True, return_inverse=True)
    if not national or len(firsts) == len(sexes):
        return total_of(components, cells)
    by_sex = total_of(national, replace(cells, population=cells.population[firsts]))
    by_sex = by_sex + np.zeros((1, len(firsts), 1, 1))
    return by_sex[:, sex_of] + total_of((one for one in components if not one.is_national), cells)


class Component:
    """One or more terms, bound to a frame.

    Attributes
    ----------
    slots : list of Slot
        The parameters that `predictor` reads.
    factors : list of Factor
        Its products of an age function and an index, which need identifying against the other terms.
    profile : Slot or None
        Its level by age.
    part : str or None
        What it counts as when a forecast is taken apart: "trend", "shocks", "scenario" or "breaks".
    passing : bool
        Whether it stays out of every trend, as a shock does.
    has_past_shocks : bool
        Whether it holds the effects of fitted shock years.
    is_national : bool
        Whether its effect is the same in all the populations of a sex, and so is worked out once for them.
    separable : Rows or None
        Its sets of populations, if they are independent of each other given the shared parameters.
    ties_populations : bool
        Whether its prior links different populations' own parameters.
    bulky : tuple of str
        Those of its slots whose draws are rounded to single precision, which halves a saved fit.
    notices : tuple of str
        What the user of a fit must be told of it.
    """

    slots: Sequence[Slot] = ()
    factors: Sequence[Factor] = ()
    profile: Slot | None = None
    part: str | None = None
    passing: bool = False
    has_past_shocks: bool = False
    is_national: bool = False
    separable: Rows | None = None
    ties_populations: bool = False
    bulky: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        """Its parts of the predictor. Values have a leading axis of draws, then their slot's dims."""
        raise NotImplementedError

    def build(self, graph: "Builder") -> Values:
        """Add its variables to the graph, and return its slots' values, with no axis of draws."""
        return {}

    def classical_estimate(self) -> Draws:
        """Its slots' and the level's values by a published estimator of its own, if it has one."""
        return {}

    def project(self, draws: Draws, future: Future) -> Draws:
        """The values that change when the periods run on into the future, fitted periods first."""
        return {}

    def free_variables(self, draws: Draws) -> Draws:
        """The draws of the graph's free variables that were not stored, worked back from those that were."""
        return {}

    def reported(self, sampled: xr.Dataset, published: xr.Dataset, calm: CalmSurface) -> xr.Dataset:
        """Variables to add to the reported posterior, or to replace in it."""
        return xr.Dataset()

    def indices(self, paths: Draws, published: Draws, calm: CalmSurface) -> dict[str, xr.DataArray]:
        """Its fitted and projected indices, on the scale of the reported ones."""
        return {}

    def cohort_effect(self, paths: Draws, population: int) -> xr.DataArray | None:
        """Its effect (draw, cohort) on the predictor at a typical age, if it runs over birth years."""
        return None

    def informed_ages(self, informed: Flags) -> Flags:
        """The ages (population, age) that rest on data, once this term has lent what it can."""
        return informed

    def cautions(self, draws: Draws) -> list[str]:
        """What the reader of a forecast from these draws must be told."""
        return []

    def assumptions(self, future: Future) -> list[str]:
        """What it assumes of the future that the fitted years cannot tell, in sentences."""
        return []


@dataclass(frozen=True)
class Context:
    """A term's place in its model.

    Attributes
    ----------
    position : int
        Of this term among `terms`.
    dynamics : Dynamics
        The model's default for period indices.
    extra : str or None
        The name of the likelihood's own parameter.
    """

    terms: tuple["Term", ...]
    position: int
    dynamics: Dynamics
    multipopulation: bool
    extra: str | None


class Term(Description):
    """One summand of the predictor: immutable, free of data, and registered by its kind.

    To write your own, subclass `CustomTerm`.

    Attributes
    ----------
    needs_priors : bool
        Whether it has no maximum-likelihood estimate, so that Lee-Carter stands in as the model's baseline.
    in_baseline : bool
        Whether it is added to that stand-in.
    is_reference : bool
        Whether it takes the level and trend from another fit, so that the baseline needs no Lee-Carter.
    is_law : bool
        Whether it gives the rates by age alone, so that the model is a graduation, with no trend.
    has_posterior : bool
        False for a published recipe that is only ever a point fit.
    is_optional : bool
        Whether it is left out of the equation where the data give it nothing to do.
    jump_off : str or None
        The rates that its forecasts leave from by default, if not the likelihood's choice.
    """

    registered_as: ClassVar[str] = ""
    order: ClassVar[int] = 9  # where it stands in an equation
    needs_priors: ClassVar[bool] = False
    in_baseline: ClassVar[bool] = False
    is_reference: ClassVar[bool] = False
    is_law: ClassVar[bool] = False
    has_posterior: ClassVar[bool] = True
    is_optional: ClassVar[bool] = False
    jump_off: ClassVar[str | None] = None

    def __init__(self, **fields: object) -> None:
        if fields.pop("kind", self.kind) != self.kind:  # a dumped term names its own kind
            raise ModelError(f"A {type(self).__name__} is of the kind {self.kind!r}.")
        super().__init__(**fields)

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        cls.registered_as = kind or ""
        if kind is None:
            return
        if kind in KINDS and KINDS[kind].__module__.startswith("bayesmort."):
            raise ModelError(f"The kind {kind!r} is one of bayesmort's own terms: choose another name.")
        KINDS[kind] = cls

    @computed_field  # type: ignore[prop-decorator]
    @property
    def kind(self) -> str:
        """The name under which a saved model finds this class again."""
        return self.registered_as

    @property
    def unusual_years(self) -> tuple[int, ...]:
        """The years that it keeps out of every trend."""
        return ()

    @property
    def uses_groups(self) -> bool:
        """Whether it reads the model's `groups`."""
        return False

    def for_data(self, data: MortalityData) -> "Term":
        """The term as it is fitted to these data and saved: itself, unless it leaves a choice to the data."""
        return self

    def reopened(self) -> "Term":
        """For a model that an earlier release wrote: the term with the choices of `for_data` undone."""
        return self

    def priors(self, context: Context) -> dict[str, Prior]:
        """Its default priors, by the names that override them."""
        return {}

    def formula(self, context: Context) -> str:
        """Its part of the model's equation."""
        return self.kind

    def process(self, context: Context) -> str | None:
        """A line on the time series that it follows."""
        return None

    def bind(self, frame: Frame, context: Context) -> Component | None:
        """Its arithmetic on this frame, or None if it has nothing of its own to do there."""
        raise NotImplementedError


def term_from(given: "Term | Mapping[str, object]") -> Term:
    """A term as it is, or from its JSON or TOML table."""
    if isinstance(given, Term):
        if not given.kind:
            name = type(given).__name__
            raise ModelError(
                f'Give the term a kind, so that it can be saved: class {name}(..., kind="mine").'
            )
        return given
    if not isinstance(given, Mapping):
        raise ModelError(f"A model's terms are terms, or tables with a kind, not {given!r}.")
    if (kind := given.get("kind")) not in KINDS:
        raise ModelError(
            f"No term of the kind {kind!r} is registered: first run or import the code that defines it. "
            f"Known kinds: {', '.join(KINDS)}."
        )
    term = KINDS[str(kind)](**given)
    return term.reopened() if isinstance(term, Dated) and term.is_written_out else term
