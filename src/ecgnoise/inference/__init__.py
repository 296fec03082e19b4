"""The shipped models, and all that opens, describes and runs a model without torch."""
