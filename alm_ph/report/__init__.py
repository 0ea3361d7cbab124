"""Figures, and the HTML page of a solve or a study."""
