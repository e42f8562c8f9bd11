"""Forward and inverse operators, and labels."""
