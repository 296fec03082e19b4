"""Screening files, and training and tuning the screener."""
