"""Training the beat detector, and writing what it finds."""
