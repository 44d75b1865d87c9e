"""The pieces of a mesh and the keys of their seams. These need no MPI."""

import numpy as np
import pytest

import femgrass as fg
from femgrass.equations.base import discretisation_of
from femgrass.parallel.partition import share_of
from femgrass.parallel.subdomain import piece_of


@pytest.mark.parametrize("count", [1, 2, 3, 7, 16])
def test_shares_cover_the_cells_once_evenly_and_with_short_seams(count):
    mesh = fg.box([(0, 1), (0, 1)], 32)
    shares = [share_of(mesh, index, count) for index in range(count)]
    assert np.array_equal(np.sort(np.concatenate(shares)), np.arange(len(mesh.cells)))
    assert np.ptp([len(share) for share in shares]) <= 1
    copies = sum(len(np.unique(mesh.cells[share])) for share in shares) - len(mesh.points)
    assert copies <= 4 * 33 * (count**0.5 - 1)  # Twice what square shares have, since a cut may zigzag.


@pytest.mark.parametrize(
    ("dimension", "simplices", "degree"), [(1, True, 7), (2, True, 3), (2, False, 5), (3, True, 2), (3, False, 2)]
)
def test_nodes_have_equal_keys_exactly_where_they_coincide(dimension, simplices, degree):
    mesh = fg.box([(0, 1)] * dimension, {1: 400, 2: 18, 3: 7}[dimension], simplices=simplices)
    problem = fg.Problem(mesh, degree=degree, neumann="all")
    pieces = [piece_of(discretisation_of(problem), 1, index, 5) for index in range(5)]
    points = np.vstack([piece.discretisation.space.points[piece.seam] for piece in pieces])
    keys, first, twin = np.unique(np.vstack([p.keys for p in pieces]), axis=0, return_index=True, return_inverse=True)
    assert points == pytest.approx(points[first[twin.ravel()]], abs=1e-12)
    inside = sum(piece.discretisation.space.size - len(piece.seam) for piece in pieces)
    assert inside + len(keys) == problem.refined().dofs


@pytest.mark.parametrize(
    ("cells", "periodic", "message"), [([1, 1], None, "3 ranks cannot share 2 cells"), ([9, 2], "y", "three cells")]
)
def test_a_mesh_too_coarse_to_share_is_refused(cells, periodic, message):
    whole = discretisation_of(fg.Problem(fg.box([(0, 1), (0, 1)], cells), periodic=periodic))
    with pytest.raises(fg.InputError, match=message):
        piece_of(whole, 0, 0, 3)


def test_long_edges_that_end_a_short_period_apart_are_told_apart():
    """The strip has three cells across, but a fan of them joins one vertex to both images of another."""
    points = [(0, y) for y in range(4)] + [(99, y) for y in range(4)]
    cells = [(0, 4 + y, 5 + y) for y in range(3)] + [(7, y + 1, y) for y in range(3)]
    whole = discretisation_of(fg.Problem(fg.Mesh("triangle", points, cells), periodic="y"))
    with pytest.raises(fg.InputError, match="three cells"):
        piece_of(whole, 0, 0, 2)
