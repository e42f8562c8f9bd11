"""The ``mne-harmoni`` command."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from . import __version__

__all__ = ["main"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-harmoni", description="Harmonic-corrected networks from recordings."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse simulated EEG with a known truth")
    run = commands.add_parser("run", help="analyse recordings")
    run.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="any that MNE reads"
    )
    for command in (demo, run):
        command.add_argument(
            "--out",
            type=Path,
            default=Path("harmoni-results"),
            metavar="DIR",
            help="gets a folder for each recording (default: %(default)s)",
        )
        command.add_argument("--overwrite", action="store_true", help="replace results")
    add = run.add_argument
    add(
        "--fundamental",
        nargs=2,
        type=float,
        metavar=("FMIN", "FMAX"),
        help="in Hz (default: each recording's own alpha peak)",
    )
    add("-n", type=int, default=2, help="the harmonic (default: 2)")
    add("--correction", choices=["harmoni", "strict"], default="harmoni")
    add(
        "--inverse",
        metavar="FILE",
        help="your inverse operator (default: the template's)",
    )
    add("--forward", metavar="FILE", help="its forward model, to find ghost edges")
    add("--annot", metavar="FILE", help="lh.NAME.annot (default: 100 geometric labels)")
    add("--sensors", action="store_true", help="do not go to labels")
    add("--method", choices=["eLORETA", "sLORETA", "dSPM", "MNE"], default="eLORETA")
    add(
        "--lambda2", type=float, default=0.05, help="the regularisation (default: 0.05)"
    )
    add(
        "--spacing",
        choices=["oct6", "ico4", "oct5"],
        default="oct6",
        help="the template's source grid (default: oct6, 8,196 sources)",
    )
    return parser


def _say(line: str) -> None:
    sys.stdout.write(line + "\n")
    sys.stdout.flush()


def _demo(args: argparse.Namespace) -> int:
    from ._demo import run_demo
    from ._results import check_free, save

    folder = args.out / "demo"
    check_free(folder, args.overwrite)
    analysis, lines = run_demo(_say)
    _say("[4/4] Writing the report")
    save(analysis, folder, args.overwrite)
    _say("\n".join([*lines, f"Report: {folder / 'report.html'}"]))
    return 0


def _run(args: argparse.Namespace) -> int:
    from ._job import Settings, analyse, read_recording
    from ._results import check_free, save, summary

    args.fundamental = tuple(args.fundamental) if args.fundamental else "auto"
    settings = Settings(**{f.name: getattr(args, f.name) for f in fields(Settings)})
    for path in args.files:
        folder = args.out / path.stem
        check_free(folder, args.overwrite)
        analysis = analyse(read_recording(path), settings)
        save(analysis, folder, args.overwrite)
        _say("\n".join(summary(analysis)))
        _say(f"Report: {folder / 'report.html'}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with ``argv`` and return its exit status."""
    args = _parser().parse_args(argv)
    import mne

    try:
        with mne.use_log_level("warning"):
            return (_demo if args.command == "demo" else _run)(args)
    except (OSError, ValueError, TypeError, MemoryError) as error:
        sys.stderr.write(f"mne-harmoni: {' '.join(str(error).split())}\n")
        return 1
