"""Types, checks, messages and safe files, for every layer."""
