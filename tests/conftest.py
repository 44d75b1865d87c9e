"""Model pencils whose eigenvalues are known in closed form, built without femgrass."""

import os
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
