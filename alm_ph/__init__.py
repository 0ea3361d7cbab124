"""Which bonds to issue, and when, under uncertain rates and cash flows."""

__version__ = "0.1.0"
