"""The map from any parameters to the published constraints. It leaves the rates unchanged."""

from itertools import permutations

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.design.design import Design
from bayesmort.design.identification import Mixing, absorbers, cohort_polynomials, mixings, period_factors
from bayesmort.models.arrays import Draws
from bayesmort.models.factor import Factor


def publish(design: Design, draws: Draws, reference: Draws | None = None) -> Draws:
    """The draws under the usual constraints. Factors keep the order and signs of one `reference` draw."""
    changed = [name for factor in design.factors for name in (factor.age_name, factor.index_name)]
    changed += [design.level.name] if design.level and changed else []
    draws = draws | {name: np.array(draws[name]) for name in changed if name in design.slots}
    _remove_cohort_polynomials(design, draws)
    if design.level:
        for factor in design.factors:
            mean = draws[factor.index_name].mean(axis=-1, keepdims=True)
            draws[factor.index_name] -= mean
            by_age = factor.age_function(draws)[:, factor.age_rows.of]
            draws[design.level.name] += by_age * mean[:, factor.index_rows.of]
    _separate(design, draws, reference)
    for factor in design.factors:
        if factor.fixed is None:
            _scale(factor, draws, reference)
    return draws


def _remove_cohort_polynomials(design: Design, draws: Draws) -> None:
    if not (polynomials := cohort_polynomials(design)):
        return
    curves = np.array([one.curve for one in polynomials])
    weights = draws["gamma"] @ np.linalg.pinv(curves)
    draws["gamma"] -= weights @ curves
    if design.level:
        draws[design.level.name] += weights @ np.array([one.level for one in polynomials])
    for number, factor in enumerate(absorbers(design)):
        draws[factor.index_name] += weights @ np.array([one.indices[number] for one in polynomials])


def _separate(design: Design, draws: Draws, reference: Draws | None) -> None:
    """Make factors that can be mixed orthogonal: by rotation if that goes both ways, else by regression."""
    found, factors = mixings(design), period_factors(design)
    pairs = {(mixing.first, mixing.second) for mixing in found}
    families = {
        tuple(other for other in factors if other is one or {(one, other), (other, one)} <= pairs)
        for one in factors
    }

    def rotate() -> None:
        for family in families:
            if len(family) > 1:
                _rotate(family, draws, reference)

    rotate()
    if one_way := [mixing for mixing in found if (mixing.second, mixing.first) not in pairs]:
        for mixing in one_way:
            _regress_out(mixing, draws)
        rotate()


def _members(block: Integers) -> list[Integers]:
    return [np.flatnonzero(block == number) for number in range(block.max() + 1)]


def _regress_out(mixing: Mixing, draws: Draws) -> None:
    """Make the second index orthogonal to the first."""
    first, second = mixing.first, mixing.second
    for members in _members(mixing.block):
        source = draws[first.index_name][:, first.index_rows.of[members]]
        target = draws[second.index_name][:, second.index_rows.of[members]]
        slope = (source * target).sum((1, 2), keepdims=True) / (source**2).sum((1, 2), keepdims=True)
        draws[second.index_name][:, second.index_rows.of[members]] = target - slope * source
        moved = slope * second.age_function(draws)[:, second.age_rows.of[members]]
        draws[first.age_name][:, first.age_rows.of[members]] += moved


def _rotate(family: tuple[Factor, ...], draws: Draws, reference: Draws | None) -> None:
    """Replace interchangeable factors by the singular vectors of their sum."""

    def stacked(source: Draws, names: list[str], rows: Integers) -> Floats:
        values = np.stack([source[name][:, rows] for name in names], axis=-1)
        return values.reshape(len(values), -1, len(names))

    first = family[0]
    age_names, index_names = [f.age_name for f in family], [f.index_name for f in family]
    for members in _members(first.scale_block):
        age_rows, index_rows = np.unique(first.age_rows.of[members]), np.unique(first.index_rows.of[members])
        q_age, r_age = np.linalg.qr(stacked(draws, age_names, age_rows))
        q_index, r_index = np.linalg.qr(stacked(draws, index_names, index_rows))
        left, sizes, right = np.linalg.svd(r_age @ r_index.mT)
        beta, kappa = q_age @ left, q_index @ right.mT * sizes[:, None]
        if reference is not None:
            known = stacked(reference, age_names, age_rows)[0]
            likeness = np.abs((known / np.linalg.norm(known, axis=0)).T @ beta)
            orders = np.array(list(permutations(range(len(family)))))
            best = orders[likeness[:, np.arange(len(family)), orders].sum(axis=-1).argmax(axis=-1)]
            beta, kappa = (np.take_along_axis(x, best[:, None], axis=-1) for x in (beta, kappa))
        for values, names, rows in ((beta, age_names, age_rows), (kappa, index_names, index_rows)):
            for number, name in enumerate(names):
                draws[name][:, rows] = values[..., number].reshape(len(values), len(rows), -1)


def _scale(factor: Factor, draws: Draws, reference: Draws | None) -> None:
    for members in _members(factor.scale_block):
        rows = np.unique(factor.age_rows.of[members])
        beta = draws[factor.age_name][:, rows]
        total = beta.sum((1, 2), keepdims=True)
        if not factor.sums_to_one:
            if reference is not None:
                total = (beta * reference[factor.age_name][:, rows]).sum((1, 2), keepdims=True)
            total = np.copysign(np.abs(beta).sum((1, 2), keepdims=True), total)
        size = np.where(total == 0, 1, total / len(rows))
        draws[factor.age_name][:, rows] /= size
        draws[factor.index_name][:, np.unique(factor.index_rows.of[members])] *= size
