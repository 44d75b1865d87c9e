"""Meshes: read, repair, name, refine and write them."""
