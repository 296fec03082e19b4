"""The shipped models, and all that is needed to open, describe and run a model. Nothing here imports torch."""
