"""How far the eigenvalues on a mesh are from the equation's: adaptive refinement, estimates and guaranteed bounds."""
