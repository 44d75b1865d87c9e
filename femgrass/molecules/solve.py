"""`Molecule.solve`: choose the mesh and the start, minimise, and collect the result."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any, cast

import numpy as np

from femgrass.base.errors import InputError
from femgrass.grassmann.loop import conclude, deferred_interrupt, run
from femgrass.grassmann.methods import iterates
from femgrass.grassmann.nonlinear import follow, nonlinear_options, orthonormal
from femgrass.grassmann.objective import Iterate, Objective, ResidualScale
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.product import ProductMetric
from femgrass.grassmann.result import Record, Result, fields_of
from femgrass.linalg.metric import Metric
from femgrass.linalg.threads import serial_blas
from femgrass.linalg.types import Array
from femgrass.molecules.compressed_exchange import compressed_descent, is_large_hybrid
from femgrass.molecules.energy.forces import forces
from femgrass.molecules.energy.total import Energy
from femgrass.molecules.ground_state import GroundState
from femgrass.molecules.properties import dipole, s_squared, warnings_for
from femgrass.molecules.search import Search, Stationary
from femgrass.molecules.space.layout import Layout, mesh_layout, pair_space_of, space_of, still_serves, tensor_layout
from femgrass.molecules.start import Start
from femgrass.molecules.system import System
from femgrass.molecules.virtual_orbitals import MOST_EMPTY
from femgrass.molecules.xc.functionals import MODELS

_MAXITER = 300
_TOL_FACTOR = 0.02
_PATIENCE, _LEAST_GAIN = 8, 3  # In so many iterations the residual must fall by this factor. It usually falls by 100.
_LEAST_SHIFT = 0.25  # hartree; it keeps the preconditioner from overdoing the tail of a weakly bound orbital


def find_ground_state(
    system: System, mesh: Any, start: GroundState | None, empty: int, verify: bool | None, given: dict[str, Any]
) -> GroundState:
    """`given` holds the options that steer the method."""
    chosen = {name: value for name, value in given.items() if value is not None}
    method, options = nonlinear_options({"tol": default_tol(system), "maxiter": _MAXITER, **chosen}, "diis")
    _check(start, empty, verify)
    with serial_blas():
        if mesh is not None:
            layout = mesh_layout(system, method, mesh)
        else:
            layout = start._layout if start and still_serves(start._layout, system) else tensor_layout(system, method)
        pair_space = pair_space_of(layout) if MODELS[system.model].exact_exchange else None
        energy = Energy(space_of(layout), system, pair_space)
        same_mesh = start and (mesh is not None or layout is start._layout)
        begin = Start(energy, start if same_mesh else None, options)
        J = objective(energy, begin.levels)
        alpha = float(options.step) if isinstance(options.step, Real) else 1.0

        def descend(Phi: Array, earlier: tuple[Record, ...]) -> Result:
            Phi = orthonormal(J, Phi)
            if method == "diis" and is_large_hybrid(system):
                return run(compressed_descent(J, energy, Phi, options, alpha), method, options, earlier=earlier)
            if method == "diis" and "method" not in chosen:
                return run(_diis_then_cg(J, Phi, options, alpha), method, options, earlier=earlier)
            return follow(J, Phi, method, options, alpha, energy.operator, earlier)

        state = Search(J, energy, descend, begin, options, empty, verify).ground_state()
        state.result = replace(state.result, warnings=(*begin.notes, *state.result.warnings))
        with deferred_interrupt():
            return cast(GroundState, conclude(_collected(state, layout), options))


def _diis_then_cg(J: Objective, Phi: Array, options: Options, alpha: float) -> Iterator[Iterate]:
    """DIIS crawls where the energy is flat or concave, as between two states of a radical. CG lengthens its steps."""
    residuals = []
    for iterate in iterates(J, Phi, "diis", options, alpha):
        yield iterate
        residuals.append(iterate.residuals.max())
        if len(residuals) > _PATIENCE and residuals[-1] > residuals[-1 - _PATIENCE] / _LEAST_GAIN:
            break
    yield from islice(iterates(J, iterate.Phi, "cg", options, alpha), 1, None)


def default_tol(system: System) -> float:
    """The energy errs by a few tol² and the forces by a few tol, so this leaves both errors to the mesh."""
    return _TOL_FACTOR * system.accuracy**0.5


def objective(energy: Energy, levels: Array) -> Objective:
    """One Grassmann manifold for each spin. Far from the nuclei A − ε is −½Δ + |ε|, which gives the preconditioner."""
    space, sizes = energy.space, energy.system.sizes
    metric = ProductMetric(space.M, sizes) if len(sizes) > 1 else Metric(space.M)
    hartree = ResidualScale(np.ones_like, natural=True)  # Each orbital's squared residual is an energy.
    return Objective(energy, metric, space.preconditioner(np.maximum(-levels, 0) + _LEAST_SHIFT), hartree)


def _check(start: Any, empty: Any, verify: Any) -> None:
    if not isinstance(start, GroundState | None):
        raise InputError("start must be the result of an earlier Molecule.solve")
    require_count("empty", empty, 0)
    if empty > MOST_EMPTY:
        raise InputError(f"at most {MOST_EMPTY} empty orbitals can be found, not {empty}")
    if verify not in (None, True, False):
        raise InputError(f"verify must be True or False, not {verify!r}")


def _collected(state: Stationary, layout: Layout) -> GroundState:
    """The result, with the orbitals of both spins in one ascending order."""
    result, A, system, own_mesh = state.result, state.A, state.A.energy.system, "mesh" in layout
    if len(system.sizes) > 1:
        order = np.argsort(result.eigenvalues, kind="stable")
        result = replace(result, **{n: getattr(result, n)[..., order] for n in ("eigenvalues", "vectors", "residuals")})
    empty = state.empty._asdict() if state.empty else {}
    return GroundState(
        **fields_of(replace(result, warnings=(*result.warnings, *warnings_for(state, own_mesh)))),
        symbols=system.symbols,
        positions=system.positions,
        electrons=system.electrons,
        model=system.model,
        terms=A.terms(),
        forces=forces(A),
        dipole=dipole(A.orbitals, system),
        s_squared=s_squared(A.orbitals),
        spins=None if system.unpaired is None else system.spins[np.argsort(state.result.eigenvalues, kind="stable")],
        empty_energies=empty.get("energies"),
        empty_spins=None if system.unpaired is None else empty.get("spins"),
        _empty_vectors=empty.get("vectors"),
        lowest_occupied=state.lowest_occupied,
        spin_stable=state.spin_stable,
        _layout=layout,
    )
