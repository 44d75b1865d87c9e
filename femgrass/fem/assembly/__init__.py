"""Fast assembly: the terms of a weak form on batches of cells, summed into sparse matrices of one pattern."""
