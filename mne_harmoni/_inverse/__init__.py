"""Inverse operators, regions and label filters."""
