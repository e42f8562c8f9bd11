"""Networks as matrices and as containers."""
