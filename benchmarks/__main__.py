"""Run the benchmarks, each in a process of its own, and print a table."""

import argparse
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version

from .cases import CASES, run


def main() -> None:
    """Run the cases named on the command line, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("mne", "numpy", "scipy")
    )
    print(f"{os.cpu_count()} cores, {platform.machine()}, {packages}", flush=True)
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(run, name).result()


if __name__ == "__main__":
    main()
