"""The game with heating, written from the equations in temperatures and solved by Clarabel.

It shares no code with the package. Without forecast errors the equilibrium minimises
Σ b·L + K/2·L² + K/2·Σ l², plus each home's fee and peak charge.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


@dataclass
class Heater:
    """One mass. ``sign`` is -1 where it cools, and the arrays have a value per slot."""

    home: int
    max_kw: float
    loss: float
    mass: float
    ambient: np.ndarray
    gain: np.ndarray
    cop: np.ndarray
    min_c: np.ndarray
    max_c: np.ndarray
    initial: float
    sign: int = 1

    def temperatures(self, hours):
        """Return M and t, such that the temperatures are M @ energy + t."""
        slots, a = self.cop.size, np.exp(-hours * self.loss / self.mass)
        lag = np.subtract.outer(np.arange(slots), np.arange(slots))
        decay = np.tril(a ** np.maximum(lag, 0)) * (1 - a)
        free = decay @ (self.ambient + self.gain / self.loss)
        free += a ** np.arange(1, slots + 1) * self.initial
        return decay * self.sign * self.cop / hours / self.loss, free

    def rows(self, hours):
        """Return G and g of G @ energy <= g, or None where comfort is out of reach."""
        M, t = (self.sign * part for part in self.temperatures(hours))
        low, high = (self.min_c, self.max_c) if self.sign > 0 else (-self.max_c, -self.min_c)
        low = np.r_[low[:-1], max(low[-1], min(self.sign * self.initial, high[-1]))]
        bounds = (0, self.max_kw * hours)
        coolest = linprog(M.sum(axis=0), -M, t - low, bounds=bounds)
        if not coolest.success:
            return None
        course = M @ coolest.x + t
        if ((course > high + 1e-7) & (coolest.x > 1e-7)).any():  # It would heat beyond max_c.
            return None
        each = np.eye(t.size)
        limits = [t - low, np.maximum(high, course) - t + 1e-9, 0 * t, 0 * t + bounds[1]]
        return np.vstack([-M, M, -each, each]), np.concatenate(limits)


def equilibrium_loads(demand, hours, heaters, slope, base, fee, peak_charge, paid_kw):
    """Return the loads, or None. The variables are energies, then imports, then unpaid peaks."""
    (homes, slots), own = demand.shape, [heater.rows(hours) for heater in heaters]
    if any(rows is None for rows in own):
        return None
    owners = np.zeros((homes, len(heaters)))
    owners[[heater.home for heater in heaters], range(len(heaters))] = 1
    to_load, cells, d = np.kron(owners, np.eye(slots)), demand.size, demand.ravel()
    curve = slope * np.kron(np.ones((homes, homes)) + np.eye(homes), np.eye(slots))
    P = sparse.block_diag([to_load.T @ curve @ to_load, np.zeros((cells + homes,) * 2)])
    q = to_load.T @ (np.tile(base, homes) + curve @ d)
    q = np.r_[q, np.full(cells, fee), np.full(homes, peak_charge)]
    A = sparse.bmat(
        [
            [sparse.block_diag([G for G, _ in own]), None, None],
            [to_load, -sparse.eye(cells), None],
            [None, -sparse.eye(cells), None],
            [to_load, None, sparse.csr_array(-hours * np.kron(np.eye(homes), np.ones((slots, 1))))],
            [None, None, -sparse.eye(homes)],
        ]
    )
    b = np.concatenate([*(g for _, g in own), -d, 0 * d, paid_kw * hours - d, np.zeros(homes)])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.NonnegativeConeT(b.size)]
    found = clarabel.DefaultSolver(sparse.triu(P).tocsc(), q, A.tocsc(), b, cones, settings).solve()
    assert str(found.status) in ("Solved", "AlmostSolved")
    return demand + (to_load @ np.array(found.x)[: to_load.shape[1]]).reshape(demand.shape)
