"""The checks that every user's term must pass, so that its rates never depend on how they are asked for."""

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats
from bayesmort.errors import ModelError
from bayesmort.models.arrays import Draws
from bayesmort.models.frame import Cells, Frame, Future
from bayesmort.models.terms.base import Slot
from bayesmort.models.terms.custom import CustomComponent, CustomTerm

DRAWS, STEPS, MOST_POPULATIONS = 3, 4, 4
CURES = {
    "years": "Centre on cells.mean_year or cells.last_year, and not on a summary of cells.year.",
    "ages": "Centre on cells.mean_age, and not on a summary of cells.age.",
    "populations": "Use each cell's own sex and region, and no summary of the others'.",
}


def check_term(term: CustomTerm, data: MortalityData) -> None:
    """Raise a `ModelError` that names the cause if a term breaks the contract. `fit` calls this too.

    A cell's value must be finite, and must depend only on that cell and on one draw of the parameters. A
    longer forecast must continue a shorter one.

    Parameters
    ----------
    term : CustomTerm
    data : MortalityData
        Gives the populations, ages and years on which it is tried.
    """
    frame = Frame(data, data.time, data.observed.values)
    component, rng = CustomComponent(term, frame), np.random.default_rng(0)
    draws = {slot.name: _near_its_start(slot, rng) for slot in component.slots}
    paths = draws | _checked_future(component, draws)
    populations = np.unique(np.linspace(0, len(data.populations) - 1, MOST_POPULATIONS).astype(int))
    axes = [populations, np.arange(len(data.ages)), np.arange(data.time.count + STEPS)]
    cells = Cells(frame, axes[0], axes[1], axes[2])
    whole = _predictor(component, paths, cells)
    if not np.isfinite(whole[..., : data.time.count]).all():
        raise ModelError(f"The term {term.kind} is not finite near the start values of its parameters.")
    if not _agree(_predictor(component, paths, cells), whole):
        raise ModelError(
            f"The term {term.kind} gives other values each time: it must draw no random numbers."
        )
    last = {name: values[-1:] for name, values in paths.items()}
    if not _agree(_predictor(component, last, cells), whole[-1:]):
        raise ModelError(
            f"The term {term.kind} mixes the draws: take no mean or sum over a value's first axis."
        )
    for axis, name in enumerate(reversed(CURES)):
        count = len(axes[axis])
        for chosen in (np.array([0]), np.array([count - 1]), np.arange(count // 2, count)):
            population, age, time = (own[chosen] if at == axis else own for at, own in enumerate(axes))
            part = Cells(frame, population, age, time)
            if not _agree(_predictor(component, paths, part), whole.take(chosen, axis + 1)):
                raise ModelError(
                    f"The term {term.kind} gives a cell another value when other {name} are asked for with "
                    f"it, so its forecasts would depend on the question. {CURES[name]}"
                )


def _near_its_start(slot: Slot, rng: np.random.Generator) -> Floats:
    lower, upper = slot.bounds
    reach = min(0.01, (slot.start - lower) / 2, (upper - slot.start) / 2)
    return slot.start + reach * rng.uniform(-1, 1, (DRAWS, *slot.shape))


def _checked_future(component: CustomComponent, draws: Draws) -> Draws:
    """The paths of the parameters that go by year or by cohort. A term that cannot project has none."""
    time, kind = component.frame.time, component.term.kind

    def projected(steps: int, values: Draws, seed: int | None = 0) -> Draws:
        future = Future(time.until(time.last_year + steps * time.step), steps, DRAWS, seed, kind)
        return component.project(values, future)

    if type(component.term).project is CustomTerm.project:  # it can still be fitted
        moving = [slot.name for slot in component.moving]
        ahead = [(0, STEPS * time.step)]
        return {name: np.pad(draws[name], [(0, 0)] * (draws[name].ndim - 1) + ahead) for name in moving}
    longer, shorter = projected(STEPS, draws), projected(1, draws)
    if not all(_agree(longer[name][..., : own.shape[-1]], own) for name, own in shorter.items()):
        raise ModelError(
            f"The `project` method of {kind} gives the first year another value when more years are asked "
            "for. Use only the fitted values, earlier years and the innovations that it is given."
        )
    first_alone = projected(STEPS, {name: values[[0] * DRAWS] for name, values in draws.items()})
    if not all(_agree(longer[name][0], own[0]) for name, own in first_alone.items()):
        raise ModelError(f"The `project` method of {kind} mixes the draws: each must go on by itself.")
    return longer


def _predictor(component: CustomComponent, draws: Draws, cells: Cells) -> Floats:
    shape = (max(map(len, draws.values()), default=1), *cells.shape)
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(component.predictor(draws, cells)[0], float), shape)
    except (ValueError, IndexError) as error:
        raise ModelError(
            f"The term {component.term.kind} fails on (draw, population, age, year) = {shape}: {error}. "
            "It must work for any block of cells, future years included."
        ) from error


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True))
