"""Electromagnetic cavities and waveguides."""
