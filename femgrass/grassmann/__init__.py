"""The geometry of the Grassmann manifold in the M inner product."""
