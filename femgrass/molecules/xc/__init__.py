"""Exchange and correlation: each functional as a formula, and the code that is derived from it."""
