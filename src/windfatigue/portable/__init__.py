"""A whole surrogate as one ONNX file."""
