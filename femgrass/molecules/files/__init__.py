"""Geometries, pseudopotentials and cube files."""
