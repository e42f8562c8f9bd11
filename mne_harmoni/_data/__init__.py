"""MNE objects in and out: clean time, bands, outliers, networks and results."""
