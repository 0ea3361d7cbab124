"""Growing decision nodes on sampled paths. It runs on one process, so ranks cannot change the outcome."""
