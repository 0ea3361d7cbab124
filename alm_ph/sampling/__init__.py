"""Sets of sampled paths: those that a plan is fitted to, and those that it has never seen."""
