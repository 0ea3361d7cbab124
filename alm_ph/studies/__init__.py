"""Experiments made of many solves: their files, their runs and their tables."""
