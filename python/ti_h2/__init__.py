"""H²-matrices for boundary element codes, as SciPy operators. docs/python.md is the manual.

>>> space = ti_h2.Space("p0", meshio.read("part.stl"))
>>> density = ti_h2.Matrix("laplace", space, tolerance=1e-4).solve(space.areas)
"""

from ._c import Error, NotConverged
from ._kernel import Kernel
from ._matrix import Factorisation, Matrix
from ._space import Space

__all__ = ["Error", "Factorisation", "Kernel", "Matrix", "NotConverged", "Space"]
