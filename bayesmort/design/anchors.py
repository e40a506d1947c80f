"""How the sampler identifies estimated age functions.

Each is sampled with a root mean square near one, on hyperplanes set by a rough point estimate. That fixes
its scale, sign and rotation; `constraints.publish` maps the draws to the usual form.
"""

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.design.design import Design
from bayesmort.design.identification import mixings
from bayesmort.models.factor import Anchor, Factor


def anchored(design: Design, rough: dict[str, Floats]) -> tuple[dict[str, Floats], dict[str, Anchor]]:
    """The rough estimate with age functions of unit size, and the hyperplanes of each."""
    estimate, free = dict(rough), [factor for factor in design.factors if factor.fixed is None]
    for factor in free:
        beta, same = estimate[factor.age_name], _same_block(factor, factor.scale_block)
        size = np.sqrt(same @ (beta**2).mean(axis=1) / same.sum(axis=1))
        of_index = np.ones(len(factor.index_rows))
        of_index[factor.index_rows.of] = size[factor.age_rows.of]
        estimate[factor.age_name] = beta / size[:, None]
        estimate[factor.index_name] = estimate[factor.index_name] * of_index[:, None]
    return estimate, {factor.age_name: _anchor(design, factor, estimate) for factor in free}


def _same_block(factor: Factor, block: Integers) -> Floats:
    """Which rows of the age function lie in one block, given each population's block."""
    of_row = np.zeros(len(factor.age_rows), int)
    of_row[factor.age_rows.of] = block
    return (of_row[:, None] == of_row).astype(float)


def _anchor(design: Design, factor: Factor, estimate: dict[str, Floats]) -> Anchor:
    beta, normals = estimate[factor.age_name], []
    for mixing in mixings(design):
        if mixing.first is factor:
            other, normal = mixing.second, np.zeros_like(beta)
            by_population = (
                estimate[other.age_name][other.age_rows.of] if other.fixed is None else other.fixed
            )
            normal[factor.age_rows.of] = by_population
            normals.append((normal, _same_block(factor, mixing.block)))
    # A flat normal keeps the noise of the estimate out of the prior, where it can fix the sign.
    same = _same_block(factor, factor.scale_block)
    flat = (np.abs(same @ beta.mean(axis=1)) > 0.6 * same.sum(axis=1)) & (not normals)
    normals.append((np.where(flat[:, None], 1.0, beta), same))
    anchor = Anchor(beta, [])
    for normal, block in sorted(normals, key=lambda pair: pair[1].sum()):
        normal = anchor.within(normal if factor.basis is None else normal @ factor.basis @ factor.basis.T)
        anchor.planes.append((normal / np.sqrt(block @ (normal**2).sum(axis=1))[:, None], block))
    return anchor
