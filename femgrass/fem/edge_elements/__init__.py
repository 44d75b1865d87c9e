"""Elements whose values are vectors, and which the Piola maps carry onto a cell: H(curl) and H(div)."""
