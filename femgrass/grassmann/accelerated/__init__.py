"""Methods that speed up the paper's descent with earlier iterates, and the SCF that it is compared with."""
