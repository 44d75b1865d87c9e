"""What is known of single atoms: the elements, their pseudopotentials and their spherical ground states."""
