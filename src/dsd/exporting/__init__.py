"""Policies as ONNX, for use with neither dsd nor torch: in dsd's own format, and in those that robots' runners load."""
