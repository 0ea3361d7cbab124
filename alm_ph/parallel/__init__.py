"""MPI: the ranks of a run, starting them, stopping them, and failing together."""
