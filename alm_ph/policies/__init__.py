"""Policies: ways of choosing long issues on any path, from what it has shown so far."""
