"""The gap λ(k+1) − λ(k) sets the rate. As a rectangle becomes a square, k = 2 comes to cut a double eigenvalue."""

import warnings

import numpy as np
from _models import parser, row

import femgrass as fg
from femgrass.study.start import turned_start


def rectangle(width: float, times: int) -> fg.Problem:
    """Quadrilaterals keep the square's symmetry, and so its double eigenvalue."""
    return fg.Problem(fg.box([(0, width), (0, 1)], 4, simplices=False), refine=times)


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    times = 2 if quick else 4
    row("Width", "1 − λ₂/λ₃", "γ", "Predicted rate", "Observed", "Algorithm 1", "DIIS", "LOBPCG")
    for width in (1.4, 1.05) if quick else (1.6, 1.4, 1.2, 1.1, 1.05, 1.02, 1.01):
        problem = rectangle(width, times)
        gap = 1 - (4 / width**2 + 1) / (1 / width**2 + 4)  # From λ = π²(m²/width² + n²).
        theory = fg.predict_rate(problem, k=2)
        runs = [problem.solve(2, method=method, x0=turned_start) for method in ("projected-gradient", "diis", "lobpcg")]
        figures = gap, theory.ellipticity, theory.rate, runs[0].rate
        row(width, *(f"{figure:.4f}" for figure in figures), *(run.iterations for run in runs))
        assert np.isclose(theory.ellipticity, gap, rtol=0.1)
        assert np.isclose(1 - runs[0].rate, 1 - theory.rate, rtol=0.1)

    with warnings.catch_warnings(action="ignore"):  # The result holds them too.
        result = rectangle(1, times).solve(2, method="projected-gradient", x0=turned_start)
    print(f"\nThe square takes {result.iterations} iterations at the rate {result.rate:.3f}:", *result.warnings)
    assert "cuts a multiple eigenvalue" in result.warnings[0]
    assert np.allclose(result.eigenvalues, np.pi**2 * np.array([2, 5]), rtol=1e-3)
