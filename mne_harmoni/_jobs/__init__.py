"""The parts of the command and of cohort runs."""
