"""What mpi-sppy's own extensions and rules for rho need in order to run on our PH."""
