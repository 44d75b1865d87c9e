"""Where the public names live. Importing all at once also tells `Result.load` of every kind of result."""

from femgrass.base.errors import ConvergenceWarning, FemgrassError, FemgrassWarning, InputError
from femgrass.drivers.eigensolve import eigensolve
from femgrass.drivers.eigsh import eigsh
from femgrass.equations.condensate import gross_pitaevskii
from femgrass.equations.elasticity import Elasticity
from femgrass.equations.forms import FormProblem
from femgrass.equations.maxwell.problem import Maxwell
from femgrass.equations.plate import Plate
from femgrass.equations.scalar import Problem
from femgrass.fem.modes import Modes
from femgrass.grassmann.nonlinear import minimize
from femgrass.grassmann.result import Progress, Result
from femgrass.mesh.box import box
from femgrass.mesh.convert import to_skfem
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refine
from femgrass.molecules.files.xyz import load_molecule
from femgrass.molecules.ground_state import GroundState
from femgrass.molecules.molecule import Molecule
from femgrass.report import notebook  # noqa: F401 (it registers the displays)
from femgrass.report.pictures import plot
from femgrass.study.refinement import Study, refinement_study
from femgrass.study.theory import predict_rate

__all__ = [
    "ConvergenceWarning",
    "Elasticity",
    "FemgrassError",
    "FemgrassWarning",
    "FormProblem",
    "GroundState",
    "InputError",
    "Maxwell",
    "Mesh",
    "Modes",
    "Molecule",
    "Plate",
    "Problem",
    "Progress",
    "Result",
    "Study",
    "box",
    "eigensolve",
    "eigsh",
    "gross_pitaevskii",
    "load_mesh",
    "load_molecule",
    "minimize",
    "plot",
    "predict_rate",
    "refine",
    "refinement_study",
    "to_skfem",
]
