"""How long to sample, and with what step, when the caller leaves that open."""

import math
from dataclasses import dataclass, replace

from bayesmort.inference.diagnostics import ESS_LIMIT, Diagnostics

MAX_RUNS = 3
MANY_PARAMETERS = 600  # the largest of so many R-hats of 4 x 1000 draws often passes the limit by chance
FEW_PARAMETERS = 100  # with fewer, NUTS stops soon enough by itself
MAX_KEPT = 2000
MAX_ITERATIONS = 12_000
MAX_VALUES = 20_000_000  # that one chain holds while it runs
USUAL_ACCEPT, CAREFUL_ACCEPT = 0.75, 0.95
USUAL_TUNE, NORMAL_TUNE = 150, 50


@dataclass(frozen=True)
class Run:
    """Each chain keeps `draws` points, one in every `thin`, by split steps if the posterior is `normal`."""

    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    accept_was_chosen: bool = False
    normal: bool = False

    def extension(self, failed: Diagnostics) -> "Run | None":
        """The draws to add to a run that is sound and nearly long enough, or else None."""
        if failed.divergences or failed.min_ess < 0.75 * ESS_LIMIT or self.draws >= MAX_KEPT:
            return None
        normal = self.normal and failed.min_ess > 1.5 * ESS_LIMIT
        tune = self.tune if normal == self.normal else USUAL_TUNE
        return replace(self, draws=min(self.draws, 1000), tune=tune, normal=normal)

    def after(self, failed: Diagnostics, size: int) -> "Run":
        """As long as the failed run's mixing calls for, and with smaller steps if it diverged."""
        only_diverged = failed.divergences and failed.min_ess > ESS_LIMIT
        if self.normal and only_diverged and self.target_accept < CAREFUL_ACCEPT:
            return replace(self, tune=USUAL_TUNE, target_accept=CAREFUL_ACCEPT)
        if self.normal:
            return replace(self, target_accept=USUAL_ACCEPT, normal=False).after(failed, size)
        wanted = self.draws * self.thin * 2.5 * ESS_LIMIT / max(failed.min_ess, 1)
        if not failed.divergences:
            wanted = max(wanted, 2 * self.draws * self.thin)
        thin = max(1, min(math.ceil(wanted / MAX_KEPT), min(MAX_ITERATIONS, MAX_VALUES // size) // MAX_KEPT))
        rejected = (1 - self.target_accept) * (0.2 if failed.divergences else 0.6)
        accept = self.target_accept if self.accept_was_chosen and not failed.divergences else 1 - rejected
        return Run(MAX_KEPT, 2 * max(self.tune, USUAL_TUNE), accept, thin, self.accept_was_chosen)


def first_run(
    size: int, draws: int | None, tune: int | None, target_accept: float | None, normal: bool = False
) -> Run:
    """The caller's settings, with defaults for `size` parameters whose whitened posterior may be `normal`."""
    if normal and target_accept is None:
        return Run(draws or 1000, tune or NORMAL_TUNE, USUAL_ACCEPT, normal=True)
    draws = draws or (1500 if size > MANY_PARAMETERS else 1000)
    usual = CAREFUL_ACCEPT if size < FEW_PARAMETERS else USUAL_ACCEPT  # small steps cost a small model little
    return Run(draws, tune or USUAL_TUNE, target_accept or usual, accept_was_chosen=target_accept is not None)
