"""From a signal to a model's input."""
