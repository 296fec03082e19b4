"""Noise sources, draws and mixing."""
