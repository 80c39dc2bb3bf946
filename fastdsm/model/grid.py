"""A forest of limits that households share, and the flows and prices on it.

Nothing here recurses, and nothing takes more memory than a row of slots for each node.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats, by_slot, frozen

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

LIMITS = ("import_limit_kw", "export_limit_kw")
_SHARE = checks.Range("a share of the rating, above 0 and at most 2 (write 85% as 0.85)", 1e-9, 2.0)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Grid:
    """Cables and transformers, as nodes of a forest. The inputs are copied, checked and read-only.

    A node's flow is the sum of the loads behind it, without losses. A plan keeps it within the
    node's limits, and gives each limit a congestion price.

    Args:
        parent: The row of each node's parent, in any order, and -1 for a root.
        node: The row of each household's node, and -1 for none. One number puts all on that node,
            and a grid of one node needs none.
        import_limit_kw: The most that a node may draw: one number, one per node, or an array of
            shape (nodes, slots) or (1, slots).
        export_limit_kw: The most that it may feed back, in the same shapes.
        ids: A name for each node. Without them, a node is known by its row number.
        overload_price: The highest congestion price of a node, in money per kWh. A limit that it
            cannot hold is overloaded. By default it is 100 times the mean absolute price without
            limits, plus the peak charge on a kWh in one slot.
    """

    parent: Array
    node: Array
    import_limit_kw: Floats
    export_limit_kw: Floats
    ids: tuple[str, ...] | None
    overload_price: float | None

    def __init__(
        self,
        parent: ArrayLike,
        node: ArrayLike | None = None,
        import_limit_kw: ArrayLike = math.inf,
        export_limit_kw: ArrayLike = math.inf,
        ids: Iterable[object] | None = None,
        overload_price: float | None = None,
    ) -> None:
        state, parents = vars(self), _row_numbers(parent, "parent", "node")
        if parents.ndim != 1 or not parents.size:
            raise InputError(
                f"grid.parent has shape {parents.shape}; list each node's parent (at least one)."
            )
        state["ids"] = _checked_ids(ids, parents.size)
        state["parent"] = _known(parents, "parent", parents.size, self._locate)
        if loop := find_loop(self.parent):
            raise InputError(f"{self._locate((loop[0],))}: {describe_loop(loop, self.id_of)}")
        if node is None and self.nodes > 1:
            raise InputError("grid.node is missing; give each household's node, and -1 for none.")
        state["node"] = _row_numbers(0 if node is None else node, "node", "household")
        for name, value in zip(LIMITS, (import_limit_kw, export_limit_kw), strict=True):
            state[name] = self._checked_limit(value, name)
        if overload_price is not None:
            overload_price = checks.number(overload_price, "grid.overload_price", checks.POSITIVE)
        state["overload_price"] = overload_price

    @classmethod
    def from_pandapower(
        cls,
        net: Any,
        bus: ArrayLike | None = None,
        *,
        import_share: float = 1.0,
        export_share: float = 1.0,
        overload_price: float | None = None,
    ) -> Grid:
        """Make a node of each supply, line and transformer of a radial pandapower network.

        Open switches cut the network, closed ones join buses, and parallel branches become one
        node. A node is named for its table and index, such as ``"line 12"``.

        Args:
            net: The network. Its own loads and generators put no flow on the grid.
            bus: The index of each household's bus. By default, each row of ``net.load`` is one.
            import_share: The import limits in kW, as a share of the ratings in kVA. Less than 1
                leaves room for losses, reactive power and low voltage.
            export_share: The same for the export limits.
            overload_price: As for ``Grid``.

        Raises:
            InputError: The network has a loop, or a household's bus is not fed.
        """
        from fastdsm.model.grid_pandapower import nodes_of, radial

        tree = radial(net)
        drawn = tree.rating_kva * checks.number(import_share, "import_share", _SHARE)
        fed_back = tree.rating_kva * checks.number(export_share, "export_share", _SHARE)
        return cls(tree.parent, nodes_of(net, tree, bus), drawn, fed_back, tree.ids, overload_price)

    @property
    def nodes(self) -> int:
        return self.parent.size

    def id_of(self, row: int) -> str:
        """Return a node's id, which is its row number where none was given."""
        return str(row) if self.ids is None else self.ids[row]

    def flow_kwh(self, load_kwh: ArrayLike) -> Floats:
        """Add up loads of shape (households, slots) into each node's flow, (nodes, slots)."""
        load = np.asarray(load_kwh, np.float64)
        if load.ndim != 2 or (self.node.ndim and self.node.size != len(load)):
            raise InputError(
                f"load_kwh has shape {load.shape}; give it a row for each household of grid.node "
                "and a column per slot."
            )
        node = np.broadcast_to(_known(self.node, "node", self.nodes, _by_row), len(load))
        homes = np.flatnonzero(node >= 0)
        return add_upward(self, _gathered(load, homes, node[homes], self.nodes))

    def __repr__(self) -> str:
        return f"Grid(nodes={self.nodes}, roots={np.count_nonzero(self.parent < 0)})"

    def _locate(self, index: tuple[int, ...]) -> str:
        name = "" if self.ids is None else f" (node {self.ids[index[0]]!r})"
        return f"grid, row {index[0]}{name}" + (f", slot {index[1]}" if len(index) > 1 else "")

    def _checked_limit(self, value: object, name: str) -> Floats:
        limit = checks.floats(value, f"grid.{name}")
        if limit.ndim == 0:
            limit = frozen(np.full(self.nodes, limit))
        shared = limit.ndim == 2 and len(limit) == 1 < self.nodes
        if limit.ndim > 2 or not (shared or len(limit) == self.nodes):
            raise InputError(
                f"grid.{name} has shape {limit.shape}; give one number, {self.nodes} (one per "
                f"node), or an array of shape ({self.nodes}, slots) or (1, slots)."
            )
        checks.LIMIT.require(
            limit, name, (lambda i: f"grid, slot {i[1]}") if shared else self._locate
        )
        return limit


@dataclass(frozen=True, eq=False)
class GridSchedule:
    """What a plan does on its grid. The arrays have shape (nodes, slots).

    Attributes:
        flow_kwh: The sum of the planned loads behind each node.
        congestion_price: The node's own price in money per kWh, without those of the nodes above
            it. It is above 0 only at the import limit, and below 0 only at the export limit.
        overload_price: The cap on that price: the grid's, or the default that the solve found.
    """

    flow_kwh: Floats
    congestion_price: Floats
    overload_price: float


def fitted(grid: object, households: int, slots: int, id_of: Callable[[int], str]) -> Grid:
    """Check a grid against its fleet, and return it with a node for each household."""
    grid = checks.instance(grid, Grid, "grid")
    if grid.node.shape not in ((), (households,)):
        raise InputError(
            f"grid.node has shape {grid.node.shape} and demand_kwh has {households} rows; give "
            "each household's node, and -1 for none."
        )
    for name in LIMITS:
        if (limit := getattr(grid, name)).ndim == 2 and limit.shape[1] != slots:
            raise InputError(
                f"grid.{name} has shape {limit.shape} and demand_kwh has {slots} slots; give it a "
                "column per slot."
            )

    def locate(index: tuple[int, ...]) -> str:
        return f"grid.node, row {index[0]} (household {id_of(index[0])!r})"

    node = np.broadcast_to(grid.node, households)
    return with_households(grid, _known(node, "node", grid.nodes, locate))


def with_households(grid: Grid, node: Array) -> Grid:
    """Return the same nodes with other households, whose ``node`` rows are known to be valid."""
    other = copy.copy(grid)
    vars(other)["node"] = frozen(node)
    return other


def flow_bounds(grid: Grid, slot_hours: float, slots: int) -> tuple[Floats, Floats]:
    """Return the least and the most flow in kWh, as read-only views of shape (nodes, slots)."""
    low, high = -by_slot(grid.export_limit_kw), by_slot(grid.import_limit_kw)
    shape = (grid.nodes, slots)
    return np.broadcast_to(low * slot_hours, shape), np.broadcast_to(high * slot_hours, shape)


def add_upward(grid: Grid, own: Array) -> Array:
    """Return each node's row of ``own`` with those of all nodes behind it added."""
    for rows, above in _jumps(grid.parent):
        own = own + _gathered(own, rows, above, grid.nodes)
    return own


def path_prices(grid: Grid, congestion_price: Floats) -> Floats:
    """Return what a household on each node pays for congestion: its price and those above it.

    A last row of zeros serves the node -1, so the households' prices are the rows ``grid.node``.
    """
    total = np.vstack([congestion_price, np.zeros(congestion_price.shape[1])])
    for rows, above in _jumps(grid.parent):
        total[rows] += total[above]
    return total


def congestion_charges(grid: Grid, congestion_price: Floats, load_kwh: Floats) -> Floats:
    """Return what each household pays for congestion on its row of ``load_kwh``."""
    prices, charges = path_prices(grid, congestion_price), np.zeros(len(load_kwh))
    paying = np.flatnonzero(np.count_nonzero(prices, axis=1)[grid.node])
    for start in range(0, paying.size, 512):  # The rows of a block stay in the cache.
        rows = paying[start : start + 512]
        charges[rows] = np.einsum("ij,ij->i", prices[grid.node[rows]], load_kwh[rows])
    return charges


def nearest_marked(grid: Grid, marked: Array) -> Array:
    """Return for each node the first marked one on its way up, itself included, or -1.

    A last entry of -1 serves the node -1.
    """
    nearest = np.append(np.where(marked, np.arange(grid.nodes), -1), -1)
    for rows, above in _jumps(grid.parent):
        nearest[rows] = np.where(nearest[rows] < 0, nearest[above], nearest[rows])
    return nearest


def households_behind(grid: Grid) -> Array:
    """Count the households behind each node."""
    return add_upward(grid, np.bincount(grid.node[grid.node >= 0], minlength=grid.nodes))


def subtrees(grid: Grid, most: int) -> Array:
    """Label each household with the top node of its largest subtree of at most ``most`` homes.

    The label is -1 for a household on no node, or directly on a node with more behind it.
    """
    fits = np.append(households_behind(grid) <= most, False)
    return nearest_marked(grid, fits[:-1] & ~fits[grid.parent])[grid.node]


def find_loop(parent: Array) -> list[int]:
    """Return the rows of one loop, from its first row upward, or none for a forest."""
    for doublings, (_, above) in enumerate(_jumps(parent)):
        if 2**doublings >= parent.size:  # Only a loop leads so far, and the way ends on it.
            loop = [int(above.min())]
            while (following := int(parent[loop[-1]])) != loop[0]:
                loop.append(following)
            return loop
    return []


def describe_loop(loop: list[int], id_of: Callable[[int], str]) -> str:
    """Say what is wrong with the first row of a loop, and what to do."""
    names = [repr(id_of(row)) for row in loop[:6]] + ["..."] * (len(loop) > 6)
    path = " -> ".join([*names, names[0]])
    return f"its parents form a loop ({path}); make one of these nodes a root, or move it."


def _jumps(parent: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the rows that have an ancestor 1, 2, 4, ... steps up, with those ancestors.

    Doubling the steps takes a chain of 10,000 nodes in 14 rounds.
    """
    above = np.append(parent, -1)
    while (rows := np.flatnonzero(above >= 0)).size:
        yield rows, above[rows]
        above = above[above]


def _gathered(values: Array, rows: Array, into: Array, size: int) -> Array:
    """Add up ``values[rows]`` in the rows ``into`` of an array of that ``size``."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(rows.size, values.dtype), (into, rows)), (size, len(values))) @ values


def _by_row(index: tuple[int, ...]) -> str:
    return f"grid.node, row {index[0]}" if index else "grid"


def _row_numbers(value: Any, name: str, each: str) -> Array:
    try:
        given = np.array(value)
    except ValueError:
        given = np.array(None)
    if given.size and given.dtype.kind not in "iuf":
        raise InputError(
            f"grid.{name} does not hold row numbers; give for each {each} the row of its {name} "
            "among the nodes, and -1 for none. Names go in grid.ids."
        )
    return frozen(given)


def _known(rows: Array, name: str, nodes: int, locate: checks.Locate) -> Array:
    unknown = ~((rows >= -1) & (rows < nodes) & (rows == np.floor(rows)))
    wanted = f"the row of a node, from 0 to {nodes - 1}, or -1 for none"
    checks.refuse(unknown, rows, name, wanted, locate)
    return frozen(rows.astype(np.int64))


def _checked_ids(ids: Iterable[object] | None, nodes: int) -> tuple[str, ...] | None:
    if ids is None:
        return None
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InputError(f"grid.ids is {ids!r}; give a list with one id per node.")
    texts = tuple(map(str, ids))
    if len(texts) != nodes:
        raise InputError(
            f"grid.ids has {len(texts)} entries and grid.parent has {nodes}; give one per node."
        )
    first: dict[str, int] = {}
    for row, text in enumerate(texts):
        if first.setdefault(text, row) != row:
            raise InputError(
                f"grid, row {row}: node {text!r} is also in row {first[text]}; list each node once."
            )
    return texts
