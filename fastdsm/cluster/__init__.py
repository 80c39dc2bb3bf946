"""The same solve on a Dask cluster, as docs/cluster.md describes it. Importing this needs no Dask.

Each worker runs an ``actor`` that holds the ``state`` of some partitions of the fleet. The ``pool``
calls the actors and replaces lost ones, and the ``backend`` presents all to the solver as one.
"""

from fastdsm.cluster.connection import connect
from fastdsm.cluster.partitions import (
    PlanSummary,
    read_partition,
    solve_partitions,
    write_partition,
)

__all__ = ["PlanSummary", "connect", "read_partition", "solve_partitions", "write_partition"]
