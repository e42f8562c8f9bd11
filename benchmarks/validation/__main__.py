"""Measure the tables and figures of the manual's validation page."""

import argparse
import importlib
import os
from pathlib import Path

import matplotlib
import mne

SECTIONS = [
    "unseen",
    "answers",
    "resolution",
    "intracranial",
    "projections",
    "recurrence",
    "crowded",
    "partners",
    "meg",
    "breaking",
    "settings",
    "shared_model",
    "places",
    "real",
    "baselines",
    "screening",
    "floor",
    "calibration",
    "model",
    "null_studies",
    "sessions",
    "studies",
    "cohort",
    "power",
    "cleaning",
    "planted",
    "effect",
    "scan",
    "rhythms",
    "peaks",
    "correction",
    "limits",
    "ghosts",
    "picture",
    "verdicts",
    "mixing",
    "gcfd",
]


def main() -> None:
    """Run the sections named on the command line, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("MNE_HARMONI_TEST_DATA"),
        help="the test data folder (default: MNE_HARMONI_TEST_DATA)",
    )
    args = parser.parse_args()
    if args.data is None or set(args.sections) - set(SECTIONS):
        parser.error("give --data, and only known sections")
    matplotlib.use("agg")
    mne.set_log_level("warning")
    for name in args.sections or SECTIONS:
        importlib.import_module(f"benchmarks.validation.{name}").measure(args.data)


if __name__ == "__main__":
    main()
