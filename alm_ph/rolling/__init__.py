"""A case from year to year: next year's case, and a backtest on real history."""
