"""A load with its own convex constraints, in Clarabel's conic form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastdsm.errors import InputError, Shortfall
from fastdsm.model import checks
from fastdsm.model.checks import FINITE, Floats, frozen
from fastdsm.model.devices.base import Owners
from fastdsm.model.schema import Converted, Numbers, declare, record

if TYPE_CHECKING:
    from scipy.sparse import csc_array, sparray, spmatrix

    Matrix: TypeAlias = Converted[ArrayLike | sparray | spmatrix, csc_array]
    OptionalMatrix: TypeAlias = Converted[ArrayLike | sparray | spmatrix | None, csc_array]
else:  # SciPy is loaded only when a custom load is checked.
    Matrix, OptionalMatrix = ArrayLike, ArrayLike | None

# A cone's kind, then the arguments of Clarabel's class for it: ("nonnegative", 48).
Cone: TypeAlias = tuple[Any, ...]

# For each kind, Clarabel's class and the attributes that hold its arguments.
CONE_CLASSES = {
    "zero": ("ZeroConeT", ("dim",)),
    "nonnegative": ("NonnegativeConeT", ("dim",)),
    "second_order": ("SecondOrderConeT", ("dim",)),
    "exponential": ("ExponentialConeT", ()),
    "power": ("PowerConeT", ("α",)),
    "generalized_power": ("GenPowerConeT", ("α", "dim2")),
    "psd_triangle": ("PSDTriangleConeT", ("dim",)),
}


@record()
class CustomLoad:
    """Variables x that add ``load_matrix @ x`` kWh per slot to one household's load.

    They obey ``A @ x + s = b`` with s in ``cones``, and cost ``x @ P @ x / 2 + q @ x`` in money.
    The matrices may be dense or sparse, and ``P`` is symmetric or an upper triangle. ``cones``
    follows the rows of ``A``, and lists Clarabel's cones or tuples such as ``("zero", 24)``.

    ``Fleet`` keeps a checked copy: CSC matrices with ``P`` in full, float arrays, and tuples for
    the cones. That copy can be pickled, and its fields passed back to this class.
    """

    household: int
    _: KW_ONLY
    load_matrix: Matrix = declare("kWh", "The load in each slot for a unit of each variable")
    A: Matrix = declare("", "The constraints' coefficients")
    b: Numbers = declare("", "Their right-hand side")
    cones: Converted[Iterable[object], tuple[Cone, ...]] = declare("", "The cones, by row of A")
    q: Converted[ArrayLike | None, Floats] = declare("money", "The linear cost", default=None)
    P: OptionalMatrix = declare("money", "The quadratic cost", default=None)

    def _checked(self, owners: Owners) -> CustomLoad:
        rows = owners.rows(self.household, "custom_loads")
        if rows.size != 1:
            raise InputError(
                f"custom_loads.household has {rows.size} entries; a CustomLoad has one owner, "
                "so make one for each household."
            )
        try:
            return self._converted(int(rows[0]), owners.slots)
        except InputError as error:
            owner = owners.id_of(int(rows[0]))
            raise InputError(f"household {owner!r} (custom load): {error}") from None

    def _converted(self, household: int, slots: int) -> CustomLoad:
        load_matrix, A = _matrix(self.load_matrix, "load_matrix"), _matrix(self.A, "A")
        variables = load_matrix.shape[1]
        if load_matrix.shape[0] != slots or variables == 0:
            raise InputError(
                f"load_matrix has shape {load_matrix.shape}; give it a row per slot ({slots}) "
                "and a column per variable (at least one)."
            )
        if A.shape[1] != variables:
            raise InputError(
                f"A has shape {A.shape}; give it a column per variable ({variables}, as in "
                "load_matrix)."
            )
        cones = _cones(self.cones)
        if (covered := sum(map(cone_rows, cones))) != A.shape[0]:
            raise InputError(
                f"the cones cover {covered} rows and A has {A.shape[0]}; "
                "list a cone for every row, in order."
            )
        q = np.zeros(variables) if self.q is None else self.q
        return CustomLoad(
            household,
            load_matrix=load_matrix,
            A=A,
            b=_vector(self.b, "b", A.shape[0], "row of A"),
            cones=cones,
            q=_vector(q, "q", variables, "variable"),
            P=_curvature(self.P, variables),
        )

    def _loosened(self, shortfall: Shortfall) -> CustomLoad:
        """Move ``b`` by a shortfall, whose ``slot`` holds the row of ``A`` that was missed."""
        give = ways_to_give(self.cones)[:, [shortfall.slot]].toarray()[:, 0]
        return replace(self, b=frozen(self.b + shortfall.kwh * give))


def cone_rows(cone: Cone) -> int:
    """Return the number of rows of A that a cone covers."""
    kind = cone[0]
    if kind in ("exponential", "power"):
        return 3
    if kind == "generalized_power":
        return len(cone[1]) + cone[2]
    return cone[1] * (cone[1] + 1) // 2 if kind == "psd_triangle" else cone[1]


def interior(cone: Cone) -> Floats:
    """Return a direction that leads from any point into the cone. The zero cone has none."""
    kind, direction = cone[0], np.zeros(cone_rows(cone))
    if kind == "nonnegative":
        direction[:] = 1.0
    elif kind == "second_order":
        direction[0] = 1.0
    elif kind == "exponential":
        direction[:] = -1.0, 1.0, 1.0
    elif kind == "power":
        direction[:2] = 1.0
    elif kind == "generalized_power":
        direction[: len(cone[1])] = 1.0
    elif kind == "psd_triangle":
        direction[np.cumsum(np.arange(1, cone[1] + 1)) - 1] = 1.0
    return direction


def ways_to_give(cones: tuple[Cone, ...]) -> csc_array:
    """Return a square matrix whose column i is the change in ``b`` that loosens row i by one.

    An inequality gives alone, a curved cone gives as a whole under the number of its first row,
    and an equality does not give.
    """
    from scipy import sparse

    rows = sum(map(cone_rows, cones))
    direction, column, first = np.zeros(rows), np.arange(rows), 0
    for cone in cones:
        span = slice(first, first + cone_rows(cone))
        direction[span] = interior(cone)
        if cone[0] != "nonnegative":
            column[span] = first
        first = span.stop
    moved = np.flatnonzero(direction)
    return sparse.csc_array((direction[moved], (moved, column[moved])), shape=(rows, rows))


def _matrix(value: Any, field: str) -> csc_array:
    from scipy import sparse

    given = value if sparse.issparse(value) else checks.floats(value, field)
    if given.ndim != 2:
        raise InputError(f"{field} has shape {given.shape}; give a matrix, dense or sparse.")
    entries = sparse.coo_array(given)
    values = checks.floats(entries.data, field)
    FINITE.require(values, field, lambda i: f"row {entries.row[i]}, column {entries.col[i]}")
    matrix = sparse.csc_array((values, (entries.row, entries.col)), shape=entries.shape)
    matrix.eliminate_zeros()
    return matrix


def _vector(value: object, field: str, size: int, what: str) -> Floats:
    vector = checks.floats(value, field)
    if vector.shape != (size,):
        raise InputError(f"{field} has shape {vector.shape}; give one value per {what} ({size}).")
    FINITE.require(vector, field, lambda i: f"entry {i[0]}")
    return vector


def _curvature(value: object, variables: int) -> csc_array:
    """Return P as a full symmetric matrix, having checked that the cost is convex."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    if value is None:
        return sparse.csc_array((variables, variables))
    P = _matrix(value, "P")
    if P.shape != (variables, variables):
        raise InputError(f"P has shape {P.shape}; give it a row and a column per variable.")
    rounding = 1e-12 * abs(P).max()
    if sparse.tril(P, -1).nnz and abs(P - P.T).max() > rounding:
        raise InputError("P is not symmetric; give the whole matrix or its upper triangle.")
    P = sparse.csc_array(sparse.triu(P) + sparse.triu(P, 1).T)
    least = P.diagonal().min()
    _, block_of = connected_components(P != 0, directed=False)
    for block in np.flatnonzero(np.bincount(block_of) > 1):
        inside = np.flatnonzero(block_of == block)
        least = min(least, np.linalg.eigvalsh(P[inside][:, inside].toarray())[0])
    if least < -rounding:
        raise InputError(
            f"P has an eigenvalue of {least:.3g} or less, so the cost is not convex; "
            "it must be positive semidefinite."
        )
    return P


def _cones(cones: Any) -> tuple[Cone, ...]:
    if isinstance(cones, str) or not isinstance(cones, Iterable):
        raise InputError(f"cones is {cones!r}; give a list, such as [('nonnegative', 48)].")
    return tuple(_cone(cone, f"cones[{index}]") for index, cone in enumerate(cones))


def _cone(given: Any, field: str) -> Cone:
    described = given
    for kind, (name, attributes) in CONE_CLASSES.items():
        if type(given).__name__ == name:
            described = (kind, *(getattr(given, attribute) for attribute in attributes))
    kind = described[0] if isinstance(described, tuple | list) and described else ""
    if not isinstance(kind, str) or kind not in CONE_CLASSES:
        raise InputError(
            f"{field} is {given!r}; give one of Clarabel's cones, or a tuple such as "
            f"('nonnegative', 48) that starts with one of {', '.join(CONE_CLASSES)}."
        )
    arguments, wanted = described[1:], CONE_CLASSES[kind][1]
    if len(arguments) != len(wanted):
        raise InputError(f"{field} is {given!r}; write it as ({', '.join((repr(kind), *wanted))}).")
    if kind == "exponential":
        return (kind,)
    if kind == "power":
        if not isinstance(arguments[0], numbers.Real) or not 0 < float(arguments[0]) < 1:
            raise InputError(f"{field} is {given!r}; its exponent must lie between 0 and 1.")
        return (kind, float(arguments[0]))
    if kind == "generalized_power":
        return (
            kind,
            _exponents(arguments[0], field),
            checks.count(arguments[1], f"{field}'s dim2"),
        )
    least = {"second_order": 2, "psd_triangle": 1}.get(kind, 0)
    return (kind, checks.count(arguments[0], f"{field}'s size", least))


def _exponents(value: object, field: str) -> tuple[float, ...]:
    exponents = checks.floats(value, field)
    listed = exponents.ndim == 1 and bool((exponents > 0).all())
    # Clarabel aborts on a sum that is further from 1 than this.
    if not listed or abs(1 - sum(exponents.tolist())) >= exponents.size * math.ulp(1.0) / 2:
        raise InputError(f"{field} has exponents {value!r}; list positive numbers that sum to 1.")
    return tuple(exponents.tolist())
