"""Cleaning, resampling and beats."""
