"""MPI: the ranks of a run, starting them, stopping them, and failing together."""

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
