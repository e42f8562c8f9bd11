"""Many recordings: their settings, workers and result folders."""
