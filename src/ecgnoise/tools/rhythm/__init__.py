"""What the shipped rhythm model learns from. `experiment=rhythm` trains it."""
