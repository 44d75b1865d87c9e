"""The discretisations that orbitals live on."""
