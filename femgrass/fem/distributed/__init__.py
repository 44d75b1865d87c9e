"""Problems on a mesh whose cells are shared among MPI ranks."""
