"""Studies of plans: what they cost and risk, how stable they are, and what they deliver."""
