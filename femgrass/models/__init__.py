"""The released home of the ASE calculator."""
