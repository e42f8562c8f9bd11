"""Studies of many recordings: input files, workers, design tables and group tests."""

from ._run import read_networks, run_cohort

__all__ = ["read_networks", "run_cohort"]
