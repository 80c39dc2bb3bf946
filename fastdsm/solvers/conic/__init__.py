"""The game as sparse conic programs, solved by Clarabel. No code is shared with the kernels.

Importing this package loads Clarabel and SciPy, so import it where it is needed.
"""

from fastdsm.solvers.conic.cone_homes import ConeHomes
from fastdsm.solvers.conic.equilibrium import solve_cone
from fastdsm.solvers.conic.response import Response, best_response

__all__ = ["ConeHomes", "Response", "best_response", "solve_cone"]
