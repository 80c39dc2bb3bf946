"""Take an interior-point answer to the optimum, as exactly as rounding allows.

An interior-point method stops at a gap g, which leaves loads off by up to sqrt(2 g / weight). A
home in a fleet of N has weight / price near 1 / N, so that is far too much. Polishing solves the
optimality conditions on the active set instead, and two or three such steps usually end it.

Where the guess at that set is wrong, the proximal method of multipliers takes over, which converges
from anywhere. Each of its rounds minimises

    cost(x + d) + rho / 2 * |d|² + delta / 2 * |project(z + (A @ (x + d) - b) / delta)|²

over d by Newton's method with an exact line search, and takes the projection as the next z.
``rho`` and ``delta`` keep the equations regular under ties and redundant rows, and are so small
that a step on the right set gains about six digits.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from fastdsm.model.checks import Array, Floats
from fastdsm.solvers.conic.cones import EdgeError
from fastdsm.solvers.conic.kkt import DualCone, NewtonSystem, SingularError
from fastdsm.solvers.conic.program import Constraints
from fastdsm.solvers.conic.tangent import Tangents

EPS = float(np.finfo(float).eps)
EXACT = 8 * EPS  # A relative residual that is all rounding
NEARLY_EXACT = 1e-13
_REGULARISER = 1e-6  # The first rho and delta, for a cost whose curvature is about 1
_SOFTEST = 1e-10
_FACE_STEPS = 5
_NEAR = 1e-2  # A step that breaks a constraint by more has guessed the wrong face.
_TANGENT_STEPS = 6
_PATIENCE = 10  # Points in a row that may fail to halve the residual


@dataclass(frozen=True, eq=False)
class Iterate:
    """Variables and multipliers, with their relative residuals in the optimality conditions."""

    x: Floats
    z: Floats
    primal: float
    dual: float

    @property
    def residual(self) -> float:
        return max(self.primal, self.dual)


def polish(
    P: sparse.csr_array,
    q: Floats,
    form: Constraints,
    start: tuple[Floats, Floats],
    stop: Callable[[], bool],
    persist: bool = True,
) -> tuple[Iterate, Polisher | None]:
    """Polish x and z under any cones. Where that cannot be done, return them with no polisher."""
    if all(cone[0] == "second_order" for cone in form.curved):
        polisher = Polisher(P, q, form)
        return polisher.polish(*start, stop, persist), polisher
    x, z = start
    with contextlib.suppress(EdgeError):
        for _ in range(_TANGENT_STEPS):
            tangents = Tangents(P, q, form, x, z)
            polisher = Polisher(tangents.P, tangents.q, tangents.form)
            point = polisher.polish(x, tangents.z, stop, persist)
            x, z = point.x, tangents.multipliers(point.x, point.z)
            if not point.residual <= NEARLY_EXACT or stop():
                break
            # The error that a step of Newton's method leaves is about its square.
            if tangents.distance(x, point.z) ** 2 <= EPS / 100:
                return replace(point, z=z), polisher
    return Iterate(*start, np.inf, np.inf), None


class Polisher:
    """Polishes answers to a program of linear and second-order cones, with a curvature near 1."""

    def __init__(self, P: sparse.csr_array, q: Floats, constraints: Constraints) -> None:
        self._P, self._q = P, q
        self._A, self._At, self._b = constraints.A, constraints.transposed, constraints.b
        self._magnitudes = abs(P), abs(self._A), abs(self._At)
        self._cone = DualCone(constraints)
        self._rho = _REGULARISER
        self._delta = np.full(self._b.size, _REGULARISER)
        self._system: NewtonSystem | None = None
        self._budget = int(np.clip(1e6 / q.size, 15, 300))  # Newton steps, dearer on a fleet

    def polish(
        self, x: Floats, z: Floats, stop: Callable[[], bool], persist: bool = True
    ) -> Iterate:
        """Return the best point reached. Without ``persist``, give up if the guess is wrong."""
        if self._cone.curved:
            # A cone's own curvature is its multiplier over its size.
            size = self._cone.largest_by_cone(self._row_sizes(x))
            curvature = self._cone.largest_by_cone(np.abs(z)) / size
            self._delta[self._cone.linear :] /= np.maximum(curvature[self._cone.linear :], 1)
        best, stale = self._judged(x, z), 0
        with contextlib.suppress(SingularError):
            for point in self._points(best, stop, persist):
                stale = 0 if point.residual < best.residual / 2 else stale + 1
                best = point if point.residual < best.residual else best
                at_rounding = best.residual <= EXACT or (stale > 1 and best.residual < NEARLY_EXACT)
                if at_rounding or stale > _PATIENCE or stop():
                    break
        return best

    def sensitivity(self, point: Iterate, index: Array) -> Floats:
        """Return -∂x[index] / ∂q[index] on the point's active set."""
        system = self._system or self._factorised(self._trial(point.x, point.z))
        pushes = np.zeros((point.x.size, index.size))
        pushes[index, np.arange(index.size)] = 1.0
        return system.solve_unregularised(pushes)[index]

    def _points(self, point: Iterate, stop: Callable[[], bool], persist: bool) -> Iterator[Iterate]:
        for _ in range(_FACE_STEPS):
            if not (trial := self._face_step(point)).primal < _NEAR:
                break
            yield (point := trial)
        while persist and self._budget > 0:
            last, point = point, self._round(point, stop)
            yield point
            self._soften(point, last)

    def _face_step(self, point: Iterate) -> Iterate:
        """Hold each row whose multiplier outweighs its slack, drop the others, and solve."""
        slack, exchange = self._b - self._A @ point.x, self._delta / self._delta.max(initial=0.0)
        w = point.z - slack / exchange
        z = self._cone.project(w)
        wanted_slack = (z - w) * exchange
        system = self._factorised(z - wanted_slack / self._delta)
        force = -(self._P @ point.x + self._q + self._At @ z)
        step, dz = system.solve(force, slack - wanted_slack)
        return self._judged(point.x + step, z + dz)

    def _round(self, start: Iterate, stop: Callable[[], bool]) -> Iterate:
        # Working in the displacement keeps rounding in A @ x from being divided by ``delta`` anew.
        slope, w = self._P @ start.x + self._q, self._trial(start.x, start.z)
        moved = np.zeros(start.x.size)
        while self._budget > 0:
            self._budget -= 1
            z = self._cone.project(w)
            gradient = slope + self._P @ moved + self._rho * moved + self._At @ z
            system = self._factorised(w)
            step, dz = system.solve(-gradient, np.zeros(w.size))
            dw = self._A @ step / self._delta
            if np.array_equal(self._cone.face(w + dw), system.face):
                return self._judged(start.x + moved + step, z + dz)
            length = self._line_search(w, dw, step, gradient)
            moved += length * step
            w = w + length * dw
            if length == 0 or stop():
                break
        return self._judged(start.x + moved, self._cone.project(w))

    def _line_search(self, w: Floats, dw: Floats, step: Floats, gradient: Floats) -> float:
        z, push = self._cone.project(w), dw * self._delta
        descent = step @ gradient
        curvature = step @ (self._P @ step + self._rho * step)

        def slope(length: float) -> float:
            return descent + length * curvature + push @ (self._cone.project(w + length * dw) - z)

        if not descent < 0:
            return 0.0
        if not slope(1.0) > 0:
            return 1.0
        # Err on the far side of a kink, so that the row which blocks is seen to be active.
        return float(brentq(slope, 0.0, 1.0, xtol=1e-300, disp=False)) * (1 + 16 * EPS)

    def _soften(self, point: Iterate, last: Iterate) -> None:
        """Weaken a regulariser whose residual is falling slowly."""
        if point.dual > max(last.dual / 100, EXACT) and self._rho > _SOFTEST:
            self._rho, self._system = self._rho / 10, None
        if point.primal > max(last.primal / 100, EXACT) and self._delta.max() > _SOFTEST:
            self._delta, self._system = self._delta / 10, None

    def _trial(self, x: Floats, z: Floats) -> Floats:
        return z + (self._A @ x - self._b) / self._delta

    def _row_sizes(self, x: Floats) -> Floats:
        return self._magnitudes[1] @ np.abs(x) + np.abs(self._b) + 1

    def _judged(self, x: Floats, z: Floats) -> Iterate:
        z = z.copy()
        z[self._cone.inequalities] = np.maximum(z[self._cone.inequalities], 0)
        sizes = self._row_sizes(x)
        if self._cone.curved:
            sizes = self._cone.largest_by_cone(sizes)
        gap, rows = self._A @ x - self._b, self._cone.inequalities
        primal = self._delta * (self._cone.project(z + gap / self._delta) - z)
        # The same for linear rows, in a form where a large multiplier cannot swallow the gap.
        primal[: self._cone.linear] = gap[: self._cone.linear]
        primal[rows] = np.maximum(gap[rows], -self._delta[rows] * z[rows])
        primal = np.abs(primal) / sizes
        prices = self._magnitudes[0] @ np.abs(x) + np.abs(self._q)
        # Without an interior, multipliers can grow at will. That must not excuse a residual.
        terms = np.minimum(prices + self._magnitudes[2] @ np.abs(z), 1e3 * (prices.max() + 1))
        dual = np.abs(self._P @ x + self._q + self._At @ z) / (terms + np.median(terms) + 1)
        return Iterate(x, z, float(primal.max(initial=0.0)), float(dual.max(initial=0.0)))

    def _factorised(self, w: Floats) -> NewtonSystem:
        face, system = self._cone.face(w), self._system
        if system is None or (face == 1).any() or not np.array_equal(face, system.face):
            system = NewtonSystem(self._P, self._A, self._cone, w, self._rho, self._delta)
        self._system = system
        return system
