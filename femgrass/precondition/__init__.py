"""The preconditioners B⁻¹: multigrid, a factorisation, and the shift that makes them definite."""
