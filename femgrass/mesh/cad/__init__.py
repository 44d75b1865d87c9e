"""CAD models behind meshes: the process that runs Gmsh, and keeping nodes on the true surfaces."""
