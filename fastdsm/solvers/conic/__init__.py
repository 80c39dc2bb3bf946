"""The game as sparse conic programs, solved by Clarabel. No code is shared with the kernels.

Importing this package loads Clarabel and SciPy, so import it where it is needed.
"""

from fastdsm.solvers.conic.response import Response, best_response

__all__ = ["Response", "best_response"]
