"""The same solve on a Dask cluster, as docs/cluster.md describes it.

Importing this package needs no Dask. From the bottom up: a ``Shard`` is the actor on one worker,
and the ``Crew`` calls all of them and replaces the lost. A ``Resident`` is one part of the fleet in
a shard, and ``ClusterBackend`` presents the residents to Newton's method as one block.
"""

from fastdsm.cluster.connection import connect
from fastdsm.cluster.partitions import (
    PlanSummary,
    read_partition,
    solve_partitions,
    write_partition,
)

__all__ = ["PlanSummary", "connect", "read_partition", "solve_partitions", "write_partition"]
