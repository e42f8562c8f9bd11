"""Many recordings: paths and BIDS, workers, design tables and the group."""

from ._run import read_networks, run_cohort

__all__ = ["read_networks", "run_cohort"]
