"""The matrices of −(∇ − iA)·a(∇ − iA)u + Vu = λρu, with a ∂u/∂n + βu = 0 on Robin facets."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from femgrass.fem.assembly import terms
from femgrass.fem.assembly.adaptive import AdaptiveQuadrature
from femgrass.fem.assembly.pattern import Pattern
from femgrass.fem.coefficient import Coefficient
from femgrass.fem.element import Element
from femgrass.fem.sample import Sample, facet_samples, samples
from femgrass.fem.space import Space
from femgrass.fem.unknowns import Unknowns
from femgrass.linalg.threads import concurrently, serial_blas
from femgrass.linalg.types import Array
from femgrass.mesh.topology import Facets

EXACT_DEGREE = 4  # Polynomial coefficients up to this degree are integrated exactly; the rest count as quadratic.


@dataclass(frozen=True, eq=False)
class Operator:
    """The equation's coefficients, bound to a mesh."""

    diffusion: Coefficient
    density: Coefficient
    potential: Coefficient | None = None
    vector_potential: Coefficient | None = None
    robin: tuple[tuple[Facets, Coefficient], ...] = ()
    steklov: Facets | None = None
    """If given, the density lies on these facets, and there is none inside."""


@serial_blas()
def assemble(
    operator: Operator, space: Space, unknowns: Unknowns, pattern: Pattern | None = None
) -> tuple[csr_array, csr_array]:
    """A and M on the unknowns. They share the arrays of their pattern, so neither may be pruned in place."""
    mesh, element, V = space.mesh, space.element, operator.potential
    pattern = Pattern(space, unknowns) if pattern is None else pattern.with_phases(unknowns)
    A, M = pattern.zeros(real=operator.vector_potential is None), pattern.zeros()
    generous = 2 * element.degree + 2
    rough = np.zeros(len(mesh.cells), bool)

    if V and V.field.degree > EXACT_DEGREE:
        adaptive = AdaptiveQuadrature(V, mesh, generous)
        rough = adaptive.rough
        for owners, entries in adaptive.integrals(space, unknowns.index >= 0):
            pattern.add(owners, (A, entries))

    def add(cells: Array) -> None:
        for sample in samples(mesh, _order(operator, element), generous, cells):
            entries = _kinetic(operator, element, sample)
            if V and (smooth := ~rough[sample.cells]).any():
                part = sample if smooth.all() else sample.subset(smooth)
                entries[slice(None) if part is sample else smooth] += terms.mass(element, part, V(part))
            mass = [] if operator.steklov else [(M, terms.mass(element, sample, operator.density(sample)))]
            pattern.add(sample.cells, (A, entries), *mass)

    concurrently([partial(add, cells) for cells in pattern.strips], pattern.work if _is_polynomial(operator) else 0)
    add(pattern.between)

    on_facets = [(A, facets, beta) for facets, beta in operator.robin]
    on_facets += [(M, operator.steklov, operator.density)] if operator.steklov else []
    for target, facets, c in on_facets:
        for sample in facet_samples(mesh, facets, 2 * element.degree + max(_degree(c), 2)):
            entries = terms.mass(element, sample, c(sample))
            pattern.add(sample.cells, (target, entries * _on_facet(element, sample)))

    return pattern.matrix(A), pattern.matrix(M)


def _on_facet(element: Element, sample: Sample) -> Array:
    """Which pairs of nodes lie on the facet. The others' integrals are zero, and rounding must not give them a mass."""
    values = abs(element.tabulate(sample.rule.X)[0]).max(axis=(1, 2))
    on_facet = values > np.sqrt(np.finfo(float).eps)
    return on_facet[element.pairs[0]] & on_facet[element.pairs[1]]


def _is_polynomial(operator: Operator) -> bool:
    """Any other coefficient may be a user's function, which need not be safe to call from threads."""
    given = operator.diffusion, operator.density, operator.potential, operator.vector_potential
    return all(coefficient.field.degree < np.inf for coefficient in given if coefficient)


def _kinetic(operator: Operator, element: Element, sample: Sample) -> Array:
    a = operator.diffusion(sample)
    entries = terms.stiffness(element, sample, a)
    if operator.vector_potential is None:
        return entries
    return entries + terms.magnetic(element, sample, a, operator.vector_potential(sample))


def _order(operator: Operator, element: Element) -> int:
    """The lowest order that is exact for every term on an affine cell."""
    gradients = -2 if element.kind.simplex else 0
    extra = [_degree(operator.density), _degree(operator.potential), _degree(operator.diffusion) + gradients]
    if operator.vector_potential:
        extra.append(min(2 * _degree(operator.vector_potential) + _degree(operator.diffusion), EXACT_DEGREE))
    return 2 * element.degree + max(extra)


def _degree(coefficient: Coefficient | None) -> int:
    degree = coefficient.field.degree if coefficient else 0
    return int(degree) if degree <= EXACT_DEGREE else 2
