"""A study: its design, its people and the results of the group."""
