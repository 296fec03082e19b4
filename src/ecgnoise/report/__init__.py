"""Figures, the HTML report and W&B."""
