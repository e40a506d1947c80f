"""How long to sample, and with what step, when the caller leaves that open."""

import math
from dataclasses import dataclass

from bayesmort.inference.diagnostics import ESS_LIMIT, Diagnostics

MAX_RUNS = 3
# The largest of this many R-hats of 4 x 1000 independent draws often passes the limit by chance.
MANY_PARAMETERS = 600
MAX_KEPT = 2000
MAX_ITERATIONS = 12_000
MAX_VALUES = 20_000_000  # that one chain holds while it runs


@dataclass(frozen=True)
class Run:
    """Each chain keeps `draws` points, one in every `thin`."""

    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    accept_was_chosen: bool = False

    def after(self, failed: Diagnostics, size: int) -> "Run":
        """As long as the failed run's mixing calls for, and with smaller steps if it diverged."""
        wanted = self.draws * self.thin * 2.5 * ESS_LIMIT / max(failed.min_ess, 1)
        if not failed.divergences:
            wanted = max(wanted, 2 * self.draws * self.thin)
        thin = max(1, min(math.ceil(wanted / MAX_KEPT), min(MAX_ITERATIONS, MAX_VALUES // size) // MAX_KEPT))
        rejected = (1 - self.target_accept) * (0.2 if failed.divergences else 0.6)
        accept = self.target_accept if self.accept_was_chosen and not failed.divergences else 1 - rejected
        return Run(MAX_KEPT, 2 * self.tune, accept, thin, self.accept_was_chosen)


def first_run(size: int, draws: int | None, tune: int | None, target_accept: float | None) -> Run:
    """The caller's settings, with defaults for a posterior of `size` parameters."""
    draws = draws or (1500 if size > MANY_PARAMETERS else 1000)
    return Run(draws, tune or 150, target_accept or 0.75, accept_was_chosen=target_accept is not None)
