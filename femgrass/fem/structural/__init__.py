"""What solids and plates share: materials, supports, rigid-body modes, and their results."""
