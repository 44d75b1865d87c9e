"""The control: with the diagonal of A as B, which is not equivalent to the H¹ norm, the iterations grow as 1/h²."""

import numpy as np
from _models import lshape, parser, row

import femgrass as fg
from femgrass.study.start import turned_start

if __name__ == "__main__":
    sizes = (4, 8, 16) if parser(__doc__).parse_args().quick else (6, 12, 24, 48)
    row("Unknowns", "Multigrid", "Jacobi", "1 − rate", "Predicted")
    counts = []
    for nodes in sizes:
        problem = lshape(nodes, 1)
        multigrid, jacobi = (
            problem.solve(1, method="projected-gradient", preconditioner=name, x0=turned_start, maxiter=10**6)
            for name in ("multigrid", "jacobi")
        )
        predicted = fg.predict_rate(problem, k=1, preconditioner="jacobi").rate
        counts.append(jacobi.iterations)
        row(
            f"{problem.dofs:,}",
            multigrid.iterations,
            f"{counts[-1]:,}",
            f"{1 - jacobi.rate:.2e}",
            f"{1 - predicted:.2e}",
        )
        assert jacobi.converged
        assert np.isclose(1 - jacobi.rate, 1 - predicted, rtol=0.1)
    power = np.polyfit(np.log(sizes), np.log(counts), 1)[0]
    print(f"\nThe iterations grow as h^-{power:.2f}.")
    assert abs(power - 2) < 0.15
