"""Many independent jobs, on local processes or a Dask cluster."""

from bayesmort.batch.runner import Batch, run_batch

__all__ = ["Batch", "run_batch"]
