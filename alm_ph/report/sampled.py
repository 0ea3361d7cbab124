"""What the pages of studies say about figures from unseen paths."""

import pandas as pd

ON_UNSEEN = {"gain": "Gain over short debt only", "promised": "Promised objective"}


def where_priced(solves: pd.DataFrame) -> str:
    """A sentence on where the figures of a study's `solves` come from."""
    if "promised" in solves:
        return "All figures but the promised objective are from unseen paths, with 95 % intervals."
    return "The figures are those of the scenarios that each plan was fitted to, and flatter it."
