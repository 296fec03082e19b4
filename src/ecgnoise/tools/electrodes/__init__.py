"""The electrode check in torch, and its training. What ships is its ONNX form."""
