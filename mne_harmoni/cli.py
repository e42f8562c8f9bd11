"""The ``mne-harmoni`` command.

The rest of the package is imported inside the functions, so that ``--help`` and
``--version`` answer at once.
"""

import argparse
import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ._utils.errors import InputError
from ._utils.version import __version__

__all__ = ["main"]


def _correction(name: str) -> str:
    """Check the argument of ``--correction``."""
    from .connectivity._corrections import CORRECTIONS

    if name not in CORRECTIONS:
        raise argparse.ArgumentTypeError(f"choose from {', '.join(CORRECTIONS)}")
    return name


def _region(text: str) -> tuple[str, list[str]]:
    """Parse ``NAME=NODE,NODE``; a bare list of nodes serves as its own name."""
    name, equals_sign, nodes = text.partition("=")
    if not equals_sign:
        nodes = name
    return name, nodes.split(",")


def _window(text: str) -> tuple[str, tuple[float, float]]:
    """Parse ``NAME=TMIN,TMAX``; a window without a name is named by its times."""
    name, _, times = text.rpartition("=")
    try:
        tmin, tmax = map(float, times.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like fall=0.5,3.5") from None
    return name or f"{tmin:g}_to_{tmax:g}", (tmin, tmax)


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the subcommands ``demo`` and ``run``."""
    parser = argparse.ArgumentParser(
        prog="mne-harmoni", description="Harmonic-corrected networks from recordings."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse simulated EEG with a known truth")
    run = commands.add_parser("run", help="analyse recordings")
    run.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="recordings that MNE reads, Epochs files or BIDS folders",
    )
    for command in (demo, run):
        command.add_argument(
            "--out",
            type=Path,
            default=Path("harmoni-results"),
            metavar="DIR",
            help="gets a folder for each recording (default: %(default)s)",
        )
    add = run.add_argument
    takes_band: dict[str, Any] = {
        "nargs": 2,
        "type": float,
        "metavar": ("FMIN", "FMAX"),
    }
    takes_names: dict[str, Any] = {"nargs": "+", "default": (), "metavar": "NAME"}
    add_exclusive = run.add_mutually_exclusive_group().add_argument
    add_exclusive(
        "--fundamental",
        **takes_band,
        help="in Hz (default: each person's own dominant peak)",
    )
    add_exclusive(
        "--peak-in",
        **takes_names,
        help="the channels whose peak that is, such as C3 C4",
    )
    add("-n", type=int, default=2, help="the harmonic (default: 2)")
    add(
        "--band",
        **takes_band,
        help="the band whose power and connectivity are reported, such as 13 30 "
        "(default: around the harmonic; people's own peaks are compared at 16 26)",
    )
    add(
        "--correction",
        type=_correction,
        default="spatial",
        help="spatial (the default), or harmoni or strict for each signal on its own",
    )
    add(
        "--inverse",
        metavar="FILE",
        help="your inverse operator; {name} or {subject} stands for each recording's "
        "own (default: the template's)",
    )
    add(
        "--forward",
        metavar="FILE",
        help="your forward model, to place sources and find ghost edges; with --labels "
        "and no --inverse, an operator is made from it",
    )
    add(
        "--labels",
        metavar="FILE",
        help="lh.NAME.annot, a volume such as aseg.mgz, or an atlas such as aparc "
        "(default: 100 geometric labels)",
    )
    add("--picks", **takes_names, help="channels or types to use, such as meg")
    add("--exclude", **takes_names, help="channels to leave out")
    add("--no-screen", dest="screen", action="store_false", help="keep outliers in")
    add("--sensors", action="store_true", help="do not go to labels")
    add(
        "--inverse-method",
        choices=["eLORETA", "sLORETA", "dSPM", "MNE"],
        default="eLORETA",
    )
    add(
        "--lambda2", type=float, default=0.05, help="the regularisation (default: 0.05)"
    )
    add(
        "--spacing",
        choices=["oct6", "ico4", "oct5"],
        default="oct6",
        help="the template's source grid (default: oct6, 8,196 sources)",
    )
    add("--design", metavar="FILE", help="a CSV, TSV or .xlsx table of the people")
    add(
        "--compare",
        metavar="COLUMN",
        help="its column of groups or scores, or task or ses; score(COLUMN) if a few "
        "whole numbers are a score",
    )
    add("--model", metavar="FORMULA", help='or several, as in "group * eyes + age"')
    add(
        "--regions",
        nargs="+",
        type=_region,
        default=(),
        metavar="NAME=NODE,NODE",
        help='regions of interest; * stands for anything, as in "back=O*,Pz"',
    )
    add("--levels", **takes_names, help="two or more to compare, the reference first")
    add("--covariates", **takes_names, help="columns to allow for, and snr")
    add(
        "--conditions",
        **takes_names,
        help="annotations by which to split each recording",
    )
    add(
        "--measures",
        **takes_names,
        help="more to compare: wpli, envelope_correlation, bursts, power_change",
    )
    add(
        "--windows",
        nargs="+",
        type=_window,
        default=(),
        metavar="NAME=TMIN,TMAX",
        help="for power_change, in seconds from each event, such as fall=0.5,3.5",
    )
    add(
        "--baseline",
        nargs=2,
        type=float,
        metavar=("TMIN", "TMAX"),
        help="the times against which those are measured",
    )
    add(
        "--events",
        **takes_names,
        help="those events (default: the conditions, or epochs)",
    )
    add(
        "--cleaned",
        nargs="+",
        default=(),
        metavar="FORM",
        help="also write the cleaned recordings and their models: fif, bids or both",
    )
    add(
        "--pool",
        action="store_true",
        help="analyse each person's recordings at one level together",
    )
    add(
        "--no-report",
        dest="report",
        action="store_false",
        help="leave out the recordings' reports; a later run adds them",
    )
    add("--overwrite", action="store_true", help="compute again and replace results")
    add(
        "--jobs",
        dest="n_jobs",
        type=int,
        default=-1,
        metavar="N",
        help="local workers (default: all cores)",
    )
    add("--scheduler", dest="client", metavar="ADDRESS", help="use this Dask cluster")
    return parser


def _print_line(line: str) -> None:
    """Print a line at once, even if the output goes to a pipe."""
    sys.stdout.write(line + "\n")
    sys.stdout.flush()


def _print_error(message: object, *details: object) -> None:
    """Print an error or a warning as a single line on stderr.

    This stands in for ``warnings.showwarning``, whose other arguments are ignored.
    """
    sys.stderr.write(f"mne-harmoni: {' '.join(str(message).split())}\n")


def _demo(args: argparse.Namespace) -> int:
    """Run ``mne-harmoni demo`` and return its exit status."""
    import mne

    from .study._demo import run_demo

    with mne.use_log_level("warning"):
        run_demo(args.out / "demo", _print_line)
    return 0


def _run(args: argparse.Namespace) -> int:
    """Run ``mne-harmoni run`` and return its exit status.

    The status is 1 if a recording, a measure, a cleaned file or the group's statistics
    failed, and else 0.
    """
    from ._utils.messages import with_flags
    from .study._run import run_cohort

    # Most flags are arguments of run_cohort as they stand; the others are converted.
    options = vars(args)
    del options["command"]
    options["fundamental"] = options.pop("peak_in") or options["fundamental"] or "auto"
    regions = options["regions"]
    options["regions"] = {}
    for name, nodes in regions:
        options["regions"].setdefault(name, []).extend(nodes)
    windows = options["windows"]
    options["windows"] = dict(windows)
    if len(options["windows"]) < len(windows):
        raise InputError("Two of the --windows have one name.")
    band = options.pop("band")
    options["bands"] = {options["n"]: band} if band else None
    with with_flags(), warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = _print_error  # type: ignore[assignment]
        table = run_cohort(**options, verbose="info")
    return int(table.message.any() or bool(table.attrs.get("group_error")))


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that workers and unfinished files are cleaned up.

    A cluster's job queue sends SIGTERM to end a job.
    """
    # Only the main thread may set a signal handler.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Parameters
    ----------
    argv : list of str | None
        The arguments after the command's name. None takes them from ``sys.argv``.

    Returns
    -------
    int
        0 on success, 1 if anything failed, and 130 if the command was interrupted.
    """
    args = _parser().parse_args(argv)
    import matplotlib

    matplotlib.use("agg")
    # A file name that the console cannot encode must not end the run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _sigterm_as_interrupt():
            if args.command == "demo":
                return _demo(args)
            return _run(args)
    except (OSError, ValueError, TypeError, MemoryError, ImportError) as error:
        _print_error(error)
        return 1
    except KeyboardInterrupt:
        _print_error("Interrupted. Run the same command to go on from here.")
        return 130
