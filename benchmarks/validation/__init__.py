"""Accuracy against a known truth: ``python -m benchmarks.validation``."""
