"""Labelled collections and their folds."""
