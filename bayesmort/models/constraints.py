"""The map from any parameters to the published constraints. It leaves the rates unchanged."""

from itertools import permutations

import numpy as np

from bayesmort.models.design import Design, Term

Arrays = dict[str, np.ndarray]


def publish(design: Design, params: Arrays, reference: Arrays | None = None) -> Arrays:
    """Map parameters with any leading axes. Factors keep the order and signs of the `reference`."""
    params = {name: np.array(values) for name, values in params.items()}
    if polynomials := design.cohort_polynomials:
        curves, levels, indices = map(np.array, zip(*polynomials, strict=True))
        weights = params["gamma"] @ np.linalg.pinv(curves)
        params["gamma"] -= weights @ curves
        if design.model.level:
            params["alpha"] += weights @ levels
        for number, term in enumerate(design.absorbers):
            params[term.index_name] += weights @ indices[:, number]
    if design.model.level:
        for term in design.all_terms:
            mean = params[term.index_name].mean(axis=-1, keepdims=True)
            params[term.index_name] -= mean
            params["alpha"] += _age_function(term, params)[..., term.age_of, :] * mean[..., term.index_of, :]
    mixable = {(i, j): block for i, j, block in design.mixable}
    families = {
        tuple(sorted({i} | {b for a, b in mixable if a == i and (b, a) in mixable})) for i, _ in mixable
    }
    one_way = [(i, j) for i, j in mixable if (j, i) not in mixable]
    for pairs in ([], one_way) if one_way else ([],):
        for i, j in pairs:
            _regress_out(design.terms[i], design.terms[j], mixable[i, j], params)
        for family in families:
            if len(family) > 1:
                _rotate([design.terms[i] for i in family], params, reference)
    for term in design.all_terms:
        if term.fixed is None:
            _scale(term, params, reference)
    return params


def _age_function(term: Term, params: Arrays) -> np.ndarray:
    return params[term.age_name] if term.fixed is None else term.fixed[None]


def _members(block: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(block == number) for number in range(block.max() + 1)]


def _regress_out(one: Term, other: Term, block: np.ndarray, params: Arrays) -> None:
    """Make the other term's index orthogonal to this one's."""
    for members in _members(block):
        source = params[one.index_name][..., one.index_of[members], :]
        target = params[other.index_name][..., other.index_of[members], :]
        slope = (source * target).sum((-2, -1), keepdims=True) / (source**2).sum((-2, -1), keepdims=True)
        params[other.index_name][..., other.index_of[members], :] = target - slope * source
        moved = slope * _age_function(other, params)[..., other.age_of[members], :]
        params[one.age_name][..., one.age_of[members], :] += moved


def _rotate(family: list[Term], params: Arrays, reference: Arrays | None) -> None:
    """Replace interchangeable factors by the singular vectors of their sum."""
    first = family[0]
    for members in _members(first.scale_block):
        age_rows, index_rows = np.unique(first.age_of[members]), np.unique(first.index_of[members])

        def stacked(source: Arrays, names: list[str], rows: np.ndarray) -> np.ndarray:
            values = np.stack([source[name][..., rows, :] for name in names], axis=-1)
            return values.reshape(*values.shape[:-3], -1, len(names))

        age_names, index_names = [t.age_name for t in family], [t.index_name for t in family]
        q_age, r_age = np.linalg.qr(stacked(params, age_names, age_rows))
        q_index, r_index = np.linalg.qr(stacked(params, index_names, index_rows))
        left, sizes, right = np.linalg.svd(r_age @ r_index.mT)
        beta, kappa = q_age @ left, q_index @ right.mT * sizes[..., None, :]
        if reference is not None:
            known = stacked(reference, age_names, age_rows)
            likeness = np.abs((known / np.linalg.norm(known, axis=0)).T @ beta)
            orders = np.array(list(permutations(range(len(family)))))
            best = orders[likeness[..., np.arange(len(family)), orders].sum(axis=-1).argmax(axis=-1)]
            beta, kappa = (np.take_along_axis(x, best[..., None, :], axis=-1) for x in (beta, kappa))
        for values, names, rows in ((beta, age_names, age_rows), (kappa, index_names, index_rows)):
            for number, name in enumerate(names):
                params[name][..., rows, :] = values[..., number].reshape(*values.shape[:-2], len(rows), -1)


def _scale(term: Term, params: Arrays, reference: Arrays | None) -> None:
    for members in _members(term.scale_block):
        rows = np.unique(term.age_of[members])
        beta = params[term.age_name][..., rows, :]
        total = beta.sum((-2, -1), keepdims=True)
        if getattr(term.spec, "scale", "sum") == "absolute":
            if reference is not None:
                total = (beta * reference[term.age_name][rows]).sum((-2, -1), keepdims=True)
            total = np.copysign(np.abs(beta).sum((-2, -1), keepdims=True), total)
        params[term.age_name][..., rows, :] /= total / len(rows)
        params[term.index_name][..., np.unique(term.index_of[members]), :] *= total / len(rows)
