"""The modes that a waveguide carries at a given wavelength.

Mode j is guided at the β where the waveguide's λ_j(β) = k₀². That is nearly linear in β², so Newton's method in β²
takes a few steps, and its slope gives the group index. λ_j is taken to rise with β, which leaves out backward waves.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from femgrass.base.errors import InputError
from femgrass.equations.maxwell.cavity import Cavity
from femgrass.equations.maxwell.fields import MaxwellModes, at_nodes, shared_fields
from femgrass.equations.maxwell.waveguide import Waveguide
from femgrass.fem.element import lagrange
from femgrass.fem.quadrature import rule
from femgrass.fem.sample import Sample
from femgrass.grassmann.loop import conclude
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Record, Result, Status
from femgrass.linalg.types import Array
from femgrass.precondition.hints import Hints
from femgrass.spectrum.lowest import solve_quietly
from femgrass.spectrum.verdict import ENDED

_CUTOFF = 1e-3  # A mode whose effective index is below this share of the largest index counts as cut off.
_ROUGH = 1e-3  # The tolerance of the solves that only aim Newton's method.
_CLOSE = 1e-2  # After a step from so near, the next solve is likely to be the last.
_FINEST = 1e-10  # Rounding keeps λ from coming much nearer to k₀².
_MOST_STEPS = 40  # For each mode; halving the bracket so often would leave 12 digits.
_OPTIONS = ("method", "tol", "preconditioner", "step", "projection", "maxiter", "seed", "callback", "verify")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GuidedModes(MaxwellModes):
    """Modes ∝ exp(iβz) with three complex components. The `eigenvalues` are β², descending."""

    wavelength: float
    group_indices: Array
    """dβ/dk₀, for materials that do not change with the wavelength."""

    @property
    def effective_indices(self) -> Array:
        """β / k₀, descending."""
        return np.sqrt(self.eigenvalues) / self._wavenumbers

    @cached_property
    def polarisations(self) -> Array:
        """The shares (mode, 2) of E_x and E_y in ∫ |E_x|² + |E_y|²."""
        samples = self._samples(rule(self.kind, 2 * self.degree))
        squares = np.sum([(abs(self._at("E", s)[:, :2]) ** 2 * s.dx).sum(axis=(2, 3)) for s in samples], axis=0)
        return squares / squares.sum(axis=1, keepdims=True)

    @property
    def _wavenumbers(self) -> Array:
        return np.full(len(self.eigenvalues), 2 * np.pi / self.wavelength)

    def _with_curl(self, sample: Sample) -> tuple[Array, Array]:
        (E, curl), element = super()._with_curl(sample), lagrange(self.kind, self.degree)
        nodal = self.coefficients[self.functions[sample.cells, -len(element.nodes) :]].T
        w = sample.gradient(element, nodal) - np.sqrt(self.eigenvalues)[:, None, None, None] * E
        E_z = sample.interpolate(element, nodal)[:, None]
        return np.hstack([E, 1j * E_z]), np.hstack([1j * w[:, 1:], -1j * w[:, :1], curl])


class _Mode(NamedTuple):
    beta_squared: float
    error: float
    slope: float
    vector: Array
    residual: float
    verified: bool | None


class _Newton:
    """Finds the modes in turn, each from the t = β² and the eigenvectors of the last. `target` is k₀²."""

    def __init__(self, guide: Waveguide, target: float, options: Options) -> None:
        self.guide, self.target, self.options = guide, target, options
        self.t = target * guide.index_squared
        self.lowest = _CUTOFF**2 * self.t
        self.modes: list[_Mode] = []
        self.history: list[Record] = []
        self.last: Result | None = None
        self._preconditioner = lru_cache(1)(partial(guide.preconditioner, target=target))

    def find(self, j: int) -> Status:
        """Add mode j, counted from 0. A step that would leave the bracket (low, high) halves it instead."""
        rough = replace(self.options, tol=max(self.options.tol, _ROUGH), verify=False)
        low, high, close = self.lowest, np.inf, False
        for _ in range(_MOST_STEPS):
            run = self._solve(j + 1, self.options if close else rough)
            slopes = self.guide.slopes(self.t**0.5, run.vectors)
            misses = (self.target - run.eigenvalues) / self.target
            found = abs(misses) <= max(self.options.tol, _FINEST)
            if (close and found[j]) or run.status not in ENDED:
                # Modes with the same β come from one solve, which makes them orthogonal.
                self._keep(run, slopes, first=int(np.argmax(np.append(found[:j], True))))
                return run.status
            if close or abs(misses[j]) > _ROUGH:  # A rough solve may have the wrong sign for a smaller miss.
                low, high = (self.t, high) if misses[j] > 0 else (low, self.t)
            if not found[j]:
                aim = self.t + self.target * misses[j] / slopes[j]
                self.t = aim if low < aim < high else (low + min(high, 3 * self.t)) / 2
            close = abs(misses[j]) < _CLOSE
        self._keep(run, slopes, first=j)
        return Status.STALLED

    def _keep(self, run: Result, slopes: Array, first: int) -> None:
        """Take the run's modes from this one on, each with one more step for its β²."""
        assert run.eigenvalue_errors is not None
        del self.modes[first:]
        for j in range(first, len(slopes)):
            step = (self.target - run.eigenvalues[j]) / slopes[j]
            t, error = max(self.t + step, self.lowest), abs(step) + run.eigenvalue_errors[j] / abs(slopes[j])
            self.modes.append(_Mode(t, error, slopes[j], run.vectors[:, j], run.residuals[j], run.verified))

    def _solve(self, k: int, options: Options) -> Result:
        guide, beta = self.guide, self.t**0.5
        B = self._preconditioner(beta) if options.preconditioner is None else options.preconditioner
        options = replace(options, preconditioner=B, x0=None if self.last is None else self.last.vectors)
        hints = Hints(kernel=guide.kernel(beta), assembled=True)
        self.last = solve_quietly(guide.A(beta), guide.M, k, options, hints)
        self.history += self.last.history[bool(self.history) :]
        return self.last


def guided_modes(section: Cavity, k: int, wavelength: float, options: Options) -> GuidedModes:
    """The k modes of largest β, or as many as propagate."""
    _require_request(section, k, wavelength, options)
    guide, target = Waveguide(section), (2 * np.pi / wavelength) ** 2
    newton, status = _Newton(guide, target, options), Status.CONVERGED
    count = min(k, guide.count(newton.lowest**0.5, target))
    section.require_room(k=max(count, 1))
    for j in range(count):
        if (outcome := newton.find(j)) != Status.CONVERGED:
            status = outcome
        if outcome not in ENDED:
            break

    modes = sorted(newton.modes, key=lambda mode: -mode.beta_squared)
    beta_squared, errors, slopes, X, residuals, verified = map(np.array, list(zip(*modes, strict=True)) or [()] * 6)
    X = X.reshape(len(modes), guide.M.shape[0]).T
    notes = (f"only {count} of the {k} modes asked for propagate at this wavelength",) * (count < k)
    notes += newton.last.warnings if newton.last and status not in ENDED else ()
    result = Result(
        eigenvalues=beta_squared,
        eigenvalue_errors=errors,
        indices=np.arange(len(modes)) if status in ENDED else None,
        vectors=X,
        residuals=residuals,
        energy=float(beta_squared.sum()),
        status=status,
        method=newton.last.method if newton.last else options.method or "lobpcg",
        history=tuple(Record(i, *record[1:]) for i, record in enumerate(newton.history or [Record(0, 0.0, 0.0)])),
        warnings=notes,
        verified=bool(verified.all()) if options.verify else None,
        verification=(newton.last.verification if newton.last else "inertia") if options.verify else None,
    )
    edges = section.edges
    own = {
        "coefficients": sp.block_diag([edges.unknowns.extension, edges.potentials.extension], format="csr") @ X,
        "functions": np.hstack([edges.edges.cell_nodes, edges.edges.size + edges.nodes.cell_nodes]),
        "wavelength": float(wavelength),
        "group_indices": np.sqrt(target / beta_squared) / slopes,
    }
    shared = shared_fields(conclude(result, options), edges, section.epsilon, section.mu)
    return at_nodes(GuidedModes(**shared | own), "E")


def _require_request(section: Cavity, k: int, wavelength: float, options: Options) -> None:
    require_count("k", k, 1)
    if section.mesh.dimension != 2:
        raise InputError("guided modes need the flat mesh of a cross-section; for a solid, use periodic and bloch")
    if isinstance(wavelength, bool) or not (isinstance(wavelength, Real) and 0 < float(wavelength) < np.inf):
        raise InputError(f"the wavelength must be a positive number, not {wavelength!r}")
    width = float(np.ptp(section.mesh.points, axis=0).max())
    if not 1e-4 < wavelength / width < 1e4:
        raise InputError(f"the wavelength is {wavelength:g} and the mesh {width:.3g} wide; give both in the same unit")
    for option in fields(Options):
        value = getattr(options, option.name)
        if option.name not in _OPTIONS and value is not option.default:
            raise InputError(f"{option.name} is not available for guided modes")
