"""Means of independent trees, with their confidence intervals."""

import math

import pandas as pd
from scipy.special import stdtrit

CONFIDENCE = 0.95


def mean_with_interval(sample: pd.Series, name: str) -> dict[str, float]:
    """Student's two-sided interval, as `name`, `name_low` and `name_high`. It needs two finite values."""
    values = sample.dropna().astype(float)
    mean, half = float(values.mean()), math.nan
    if len(values) > 1 and math.isfinite(mean):
        half = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * values.std()) / math.sqrt(len(values))
    return {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
