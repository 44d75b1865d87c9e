import numpy as np
import pytest
import scipy.linalg

from femgrass.mesh.box import box
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, Part, cell_nodes
from femgrass.mesh.refine import refine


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
