"""Any part of the spectrum from factorisations: Sylvester's counts, and shift-invert block Lanczos on each slice."""
