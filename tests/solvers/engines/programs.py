"""Skipping a test that needs a solver which is not installed."""

import shutil

import pytest


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")
