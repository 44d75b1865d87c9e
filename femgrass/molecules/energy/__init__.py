"""The energy of a molecule, term by term."""
