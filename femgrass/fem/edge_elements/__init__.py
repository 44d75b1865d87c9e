"""Elements whose values are vectors, and which Piola's map carries onto a cell: H(curl)."""
