"""mpi-sppy's own algorithms, as its generic driver runs them on a case."""
