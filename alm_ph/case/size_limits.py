"""Limits on a case's size, far above real use. Past them it is refused before much is allocated."""

MAX_YEARS = 200
MAX_SCENARIO_YEARS = 60_000_000
MAX_BONDS = 200
MAX_DEBT_LINES = 10_000
MAX_LIMITS = 50
MAX_MIXES = 20
MAX_PROJECTS = 1000
MAX_AMOUNT = 1e18
MAX_PENALTY = 1e9
MAX_NAME_LENGTH = 200
MAX_TARGETS = 50
