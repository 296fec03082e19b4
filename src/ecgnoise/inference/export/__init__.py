"""Models as ONNX graphs that hold their preparation, for a port to another platform."""
