"""femgrass: lowest eigenpairs and ground states by preconditioned descent on the Grassmann manifold.

The names in `__all__` are the public interface, and stay working in later releases. Submodules are private.
"""

from femgrass.base.errors import ConvergenceWarning, FemgrassError, FemgrassWarning, InputError
from femgrass.mesh.box import box
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh
from femgrass.solvers.linear import eigensolve
from femgrass.solvers.nonlinear import minimize
from femgrass.solvers.result import Progress, Result

__all__ = [
    "ConvergenceWarning",
    "FemgrassError",
    "FemgrassWarning",
    "InputError",
    "Mesh",
    "Progress",
    "Result",
    "box",
    "eigensolve",
    "load_mesh",
    "minimize",
]
