"""Type aliases, argument checks, messages and atomic file writing, for all layers."""
