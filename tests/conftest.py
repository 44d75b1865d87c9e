"""Model pencils whose eigenvalues are known in closed form, and meshes that the tests share."""

import gc
import os
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import skfem
from hypothesis import settings
from threadpoolctl import threadpool_limits

from femgrass.fem.edge_elements.elements import Nedelec
from femgrass.fem.element import sub_entities
from femgrass.mesh.box import box
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, Part, cell_nodes
from femgrass.mesh.refine import refine
from femgrass.mesh.topology import find_rows

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries and thousands of tests stay for good, so no garbage collection need walk through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread_per_worker():
    """Parallel test workers already fill the cores."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None, user_api="blas"):
        yield


def _interval(nodes, neumann, diffusion=1.0):
    h = np.diff(nodes)
    a = diffusion / h
    A = sp.diags_array([-a, np.append(a, 0) + np.append(0, a), -a], offsets=[-1, 0, 1], format="csr")
    M = sp.diags_array([h / 6, (np.append(h, 0) + np.append(0, h)) / 3, h / 6], offsets=[-1, 0, 1], format="csr")
    return (A, M) if neumann else (A[1:-1, 1:-1], M[1:-1, 1:-1])


def _product(factors):
    def pair(first, second):
        return (sp.kron(first[0], second[1]) + sp.kron(first[1], second[0])).tocsr(), sp.kron(
            first[1], second[1], "csr"
        )

    return reduce(pair, factors)


@pytest.fixture(scope="session")
def interval():
    """(nodes, neumann, diffusion per cell) -> A, M of linear elements."""
    return _interval


@pytest.fixture(scope="session")
def tensor_product():
    """Pencils of intervals -> that of their product, whose eigenvalues are the sums of theirs."""
    return _product


@pytest.fixture(scope="session")
def grid():
    """(cells per axis, lengths, neumann) -> A, M and all eigenvalues of multilinear elements on a box."""

    def build(cells, lengths=None, neumann=False):
        lengths = lengths or [1.0] * len(cells)
        spectra = []
        for n, length in zip(cells, lengths, strict=True):
            angle = np.pi * (np.arange(n + 1) if neumann else np.arange(1, n)) / n
            spectra.append(12 * (n / length * np.sin(angle / 2)) ** 2 / (2 + np.cos(angle)))
        A, M = _product([_interval(np.linspace(0, x, n + 1), neumann) for n, x in zip(cells, lengths, strict=True)])
        return A, M, np.sort(reduce(np.add.outer, spectra).ravel())

    return build


@pytest.fixture(scope="session")
def rectangle(grid):
    """342 unknowns; the lowest eigenvalues are simple."""
    return grid((20, 19), [1.0, 0.77])


@pytest.fixture(scope="session")
def assert_modes():
    """Check that a result is converged, and holds the given eigenvalues with M-orthonormal Ritz vectors."""

    def check(result, A, M, exact, rtol=1e-9, scale=None):
        k, X = len(result.eigenvalues), result.vectors
        scale = abs(exact[: k + 1]).max() if scale is None else scale
        assert result.converged
        assert result.eigenvalues.dtype == float
        assert (np.diff(result.eigenvalues) >= 0).all()
        np.testing.assert_allclose(result.eigenvalues, exact[:k], rtol=0, atol=rtol * scale)
        np.testing.assert_allclose(X.conj().T @ (X if M is None else M @ X), np.eye(k), atol=1e-10)
        np.testing.assert_allclose(X.conj().T @ (A @ X), np.diag(exact[:k]), rtol=0, atol=10 * rtol * scale)

    return check


class Shapes:
    """Meshes that the tests share."""

    @staticmethod
    def unit(kind, cells):
        return box([(0, 1)] * KINDS[kind].dimension, cells, simplices=KINDS[kind].simplex)

    @staticmethod
    def mapped(mesh, function, curved=False):
        """The image of a mesh under a function of rows of points."""
        kind = KINDS[mesh.kind]
        inner = kind.shapes(kind.nodes[len(kind.corners) :], curved=False)[0] @ cell_nodes(mesh)
        return Mesh(mesh.kind, function(mesh.points), mesh.cells, function(inner) if curved else None, mesh.parts)

    @staticmethod
    def shuffled(mesh):
        """The same cells with other vertex numbers, so that neighbours run along their edges in either sense."""
        rng = np.random.default_rng(1)
        new = rng.permutation(len(mesh.points)).astype(np.int32)
        cells = new[mesh.cells]
        if KINDS[mesh.kind].simplex:
            cells = rng.permuted(cells, axis=1)
        elif mesh.kind == "quad":
            cells = np.array([np.roll(cell, rng.integers(4))[:: rng.choice([-1, 1])] for cell in cells])
        parts = {name: Part(facets=new[part.facets]) for name, part in mesh.parts.items()}
        return Mesh(mesh.kind, mesh.points[np.argsort(new)], cells, parts=parts)

    @classmethod
    def disk(cls, times):
        """A refined hexagon, bent so that its rim lies on the unit circle."""
        angles = np.arange(6) * np.pi / 3
        corners = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
        fan = np.array([[0, 1 + i, 1 + (i + 1) % 6] for i in range(6)], np.int32)
        normals = np.array([np.cos(angles + np.pi / 6), np.sin(angles + np.pi / 6)]) / np.cos(np.pi / 6)

        def rounded(p):
            ring = (p @ normals).max(axis=-1, keepdims=True)
            return p * (1 - ring**2 + ring**3 / np.maximum(np.linalg.norm(p, axis=-1, keepdims=True), 1e-300))

        return cls.mapped(refine(Mesh("triangle", corners, fan), times), rounded, curved=True)

    @classmethod
    def sphere(cls, times):
        corners = np.vstack([np.eye(3), -np.eye(3)])
        faces = np.array([[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)], np.int32)
        octahedron = refine(Mesh("triangle", corners, faces), times)
        return cls.mapped(octahedron, lambda p: p / np.linalg.norm(p, axis=-1, keepdims=True), curved=True)

    @classmethod
    def graded(cls, dimension, cells, power, radius=1.0):
        """A square or a cube around the origin, whose cells shrink towards it."""
        mesh = box([(-1, 1)] * dimension, cells)
        return cls.mapped(mesh, lambda p: radius * p * np.abs(p).max(axis=-1, keepdims=True) ** (power - 1))

    @classmethod
    def lshape(cls, cells, power):
        mesh = cls.graded(2, cells, power)
        x, y = mesh.points[mesh.cells].mean(axis=1).T
        used, kept = np.unique(mesh.cells[(x < 0) | (y > 0)], return_inverse=True)
        return Mesh("triangle", mesh.points[used], kept.reshape(-1, 3).astype(np.int32))


@pytest.fixture
def shapes():
    return Shapes


@pytest.fixture
def spectrum():
    """The lowest eigenvalues of a problem's matrices, by LAPACK."""

    def lowest(problem, k=None):
        A, M = problem.matrices()
        return scipy.linalg.eigh(A.toarray(), M.toarray(), eigvals_only=True)[:k]

    return lowest


class SkfemElement(skfem.Element):
    """One of our elements for `skfem.Basis`, whose cells list their vertices in any order.

    Each cell is treated as the image of the reference cell under the map that meets its vertices in ascending order.
    """

    def __init__(self, element):
        self.element, self.refdom, self.maxdeg = element, element.kind.linear.refdom, element.degree
        support = np.count_nonzero(element.vertex_weights(), axis=1)
        self._entities = sub_entities(element.kind)
        self._counts = [int(np.sum(support == local.shape[1])) // len(local) for local in self._entities]
        self.nodal_dofs, self.facet_dofs, self.interior_dofs = self._counts[0], *self._counts[-2:]
        self.edge_dofs = self._counts[1] if element.kind.dimension == 3 else 0
        self.dofnames = ["u^t" if isinstance(element, Nedelec) else "u"] * sum(self._counts)
        # Where a function lies on its edge or face depends on the cell, so give the centre of that.
        centres = [element.kind.corners[local].mean(axis=1) for local in self._entities]
        self.doflocs = np.vstack([np.repeat(x, count, axis=0) for x, count in zip(centres, self._counts, strict=True)])

    def gbasis(self, mapping, X, i, tind=None):
        """Function i of each cell at the reference points X (direction, [cell,] point)."""
        cells = mapping.mesh.t.T[slice(None) if tind is None else tind]
        orders, which = np.unique(np.argsort(cells, axis=1), axis=0, return_inverse=True)
        corners = self.element.kind.corners[orders]
        turns = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)  # X = corners[0] + turn Y
        points = np.broadcast_to(X if X.ndim == 3 else X[:, None], (len(X), len(cells), X.shape[-1]))
        tables = []
        for number, order in enumerate(orders):
            chosen = which == number
            offsets = (points[:, chosen] if X.ndim == 3 else X[:, None]) - corners[number, 0, :, None, None]
            found = self.element.tabulate(np.tensordot(np.linalg.inv(turns[number]), offsets, 1))
            tables = tables or [np.empty((*table.shape[1:-2], *points.shape[1:])) for table in found]
            for table, part in zip(tables, found, strict=True):
                table[..., chosen, :] = part[self._sorted(i, order)]
        return (self._mapped(np.einsum("iacq,cab->cqib", mapping.DF(X, tind), turns[which]), *tables),)

    def _sorted(self, i, order):
        """The number that function i has once the cell's vertices are put in this order."""
        start = 0
        for local, count in zip(self._entities, self._counts, strict=True):
            if i < start + count * len(local):
                break
            start += count * len(local)
        entity, place = divmod(i - start, count)
        return start + count * int(find_rows(local[[entity]], order[local])[0]) + place

    def _mapped(self, J, values, derivatives):
        """The field on the cells, from J (cell, point, coordinate, direction)."""
        det, inverse = np.linalg.det(J), np.linalg.inv(J)
        covariant, contravariant = "cqai,acq->icq", "cqia,acq->icq"
        if isinstance(self.element, Nedelec):
            curl = np.einsum(contravariant, J, derivatives) if len(derivatives) == 3 else derivatives[0]
            return skfem.DiscreteField(np.einsum(covariant, inverse, values), curl=curl / det)
        return skfem.DiscreteField(values, grad=np.einsum(covariant, inverse, derivatives))


@pytest.fixture
def skfem_element():
    """Lets scikit-fem assemble with our elements, as an independent check."""
    return SkfemElement
