"""PTB-XL-C: scoring any model under the frozen suite, and ranking the scores."""
