"""The preconditioners B⁻¹: multigrid over a pyamg hierarchy, a factorisation, and Jacobi-Davidson."""
