"""The functionals against libxc and the electron gas, and the compiled code against NumPy."""

import numpy as np
import pytest

from femgrass.linalg.kernels import compiler
from femgrass.molecules.xc.functionals import MODELS
from femgrass.molecules.xc.pointwise import evaluate

DENSITIES, GRADIENTS = np.array([[0.3], [0.1]]), np.array([[[0.1], [-0.2], [0.4]], [[0.05], [0.1], [-0.1]]])
LIBXC = {  # version 7.1.2: the energy per volume there, as a closed shell and by spin
    "lda": (-0.24304008496155977, -0.2533197333498324),
    "lda-vwn": (-0.2433089810235455, -0.2535115968850194),
    "pbe": (-0.24328526851332155, -0.25676885267347715),
    "pbe0": (-0.18843212263011952, -0.19800403938432487),
    "b3lyp": (-0.1955822003136637, -0.20593614225198073),
}


@pytest.mark.parametrize("name", LIBXC)
def test_energies_match_libxc(name):
    model, gradients = MODELS[name], GRADIENTS[:, : 3 * MODELS[name].gradients]
    closed = evaluate(model, DENSITIES.sum(axis=0)[None], gradients.sum(axis=0)[None]).energy
    np.testing.assert_allclose([*closed, *evaluate(model, DENSITIES, gradients).energy], LIBXC[name], rtol=1e-9)


@pytest.mark.parametrize("name", LIBXC)
def test_compiled_code_agrees_with_numpy_from_the_vacuum_to_a_nucleus(name, monkeypatch):
    rng, model = np.random.default_rng(0), MODELS[name]
    densities = 10 ** rng.uniform(-10, 3, 999) * rng.uniform(0, 1, (2, 999))
    densities[1, :9] = densities[0, :3] = 0
    gradients = densities[:, None] * rng.normal(size=(2, 3 * model.gradients, 999))
    compiled = evaluate(model, densities, gradients, 1e-7)
    monkeypatch.setattr(compiler, "available", lambda: False)
    for ours, plain in zip(compiled, evaluate(model, densities, gradients, 1e-7), strict=True):
        assert np.isfinite(plain).all()
        np.testing.assert_allclose(ours, plain, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("name", ["lda", "lda-vwn"])
def test_both_fits_reproduce_the_electron_gas(name):
    """Correlation energies of Ceperley and Alder, Phys. Rev. Lett. 45, 566 (1980), and Dirac's exchange."""
    rs, correlation = np.array([2.0, 5.0, 10.0]), np.array([-0.0451, -0.0282, -0.0186])
    density = 3 / (4 * np.pi * rs**3)
    per_electron = evaluate(MODELS[name], density[None]).energy / density
    np.testing.assert_allclose(per_electron, correlation - 0.458165 / rs, atol=6e-4)
