import numpy as np
import pytest

from femgrass.grassmann.geometry import geodesic_from, tangent
from femgrass.grassmann.projections import cholesky, gram_schmidt
from femgrass.linalg.metric import Metric

rng = np.random.default_rng(0)
M = np.diag(rng.uniform(1, 100, 20))


@pytest.mark.parametrize("project", [cholesky, gram_schmidt])
@pytest.mark.parametrize("closeness", [1, 1e-9])
def test_projections_are_orthonormal_and_keep_the_span(project, closeness):
    X = rng.normal(size=(20, 1)) + closeness * (rng.normal(size=(20, 4)) + 1j * rng.normal(size=(20, 4)))
    Phi = project(Metric(M), X.copy())
    np.testing.assert_allclose(Phi.conj().T @ M @ Phi, np.eye(4), atol=1e-13)
    np.testing.assert_allclose(Phi @ (Phi.conj().T @ M @ X), X, atol=1e-13)


def test_a_geodesic_turns_each_principal_angle_at_constant_speed():
    metric = Metric(M)
    Phi = cholesky(metric, rng.normal(size=(20, 3)))
    W = tangent(metric, Phi, rng.normal(size=(20, 2)) @ rng.normal(size=(2, 3)))  # One angle stays zero.
    speeds = np.linalg.svd(np.sqrt(M) @ W, compute_uv=False)
    for t in np.array([0.3, 1.5]) / speeds[0]:
        cosines = np.linalg.svd(Phi.T @ M @ geodesic_from(metric, Phi, W)(t), compute_uv=False)
        np.testing.assert_allclose(cosines[::-1], np.cos(t * speeds), atol=1e-12)
