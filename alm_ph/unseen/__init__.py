"""Pricing a plan, and the strategies that it competes with, on paths that it was not fitted to."""
