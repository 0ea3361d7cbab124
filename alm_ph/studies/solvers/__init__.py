"""Benchmarks of solvers: their time, memory and gaps, with each solve in a process of its own."""
