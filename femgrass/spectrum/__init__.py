"""Linear eigenproblems as minimisations: prepare the pencil, start, solve, and judge the answer."""
