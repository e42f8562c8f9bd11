"""Write and read the folder of one recording's results."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from pandas import DataFrame

from .._data.archive import read_archive, write_archive
from .._data.graph import as_graph
from .._utils.errors import InputError
from .._utils.spreadsheets import read_csv, write_csv
from ..sources import read_harmonic_sources
from ._answer import answer
from ._diagnostics import summarize
from ._folders import (
    Record,
    adding_to,
    check_format,
    is_editable,
    read_network,
    read_record,
    writing,
)
from ._page import Section, paragraphs
from ._report import draw_recording
from ._summary import Account, Findings, Summary

# Releases 0.2 and 0.3 wrote the second archive, and only in place of a report.
_ARCHIVES = ("evidence.npz", "pending_report.npz")
_REPORT = "report.html"
#: The columns of the CSV files that are read as text, even if they look like numbers.
_TEXT = ("node", "channel", "partner_channel", "label", "partner_label", "kind")


class Results(NamedTuple):
    """The contents of an analysis: its numbers, its notes and its record."""

    summary: Summary
    account: Account
    record: Record

    def draw(self, page: Section, story: Callable[[], Figure] | None = None) -> None:
        """Fill a report's section with the recorded answer and its evidence."""
        sentences = self.record.get("answer") or answer(self.summary, self.account)
        draw_recording(page, self.summary, self.account, sentences, story)


def write_results(
    results: Results,
    folder: Path,
    old: Record | None,
    report: bool,
    story: Callable[[], Figure] | None = None,
) -> None:
    """Write a recording's folder, replacing the results whose record is ``old``.

    ``story`` draws a further figure for the report, as in ``draw_recording``.
    """
    summary, account, record = results
    record = record | {"notes": account.notes, "warnings": account.warnings}
    tables = {"signals": summary.signals, "left_out": account.left_out}
    tables["power"] = None if summary.power is None else summary.power.reset_index()
    # These have separate files, so the archive only refers to them.
    saved_separately = dict(summary.networks)
    with writing(folder, summary.networks, record, old) as draft:
        if isinstance(summary.findings, Findings):
            saved_separately["sources"] = summary.findings.model
            summary.findings.model.save(draft / "sources.h5")
            tables["findings"] = summary.findings.table
        for name, table in tables.items():
            if table is not None:
                write_csv(table, draft / f"{name}.csv")
        if report:
            _page(results, folder.name, story).save(draft)
        if summary.leakage is not None:
            summary = replace(summary, leakage=as_graph(summary.leakage))
        write_archive([summary, account], draft / _ARCHIVES[0], saved_separately)


def lacks_report(record: Record) -> bool:
    """Tell whether a folder has no report, but has the archive to draw it from."""
    files = record["files"]
    return _REPORT not in files and any(name in files for name in _ARCHIVES)


def add_report(folder: Path) -> None:
    """Add a report to a finished folder, without changing its results."""
    results = read_results(folder)
    with adding_to(folder) as draft:
        _page(results, folder.name, None).save(draft)


def _page(results: Results, name: str, story: Callable[[], Figure] | None) -> Section:
    """Draw a recording's report; a failure becomes a warning instead of an error."""
    page = Section.new(f"mne-harmoni: {name}")
    try:
        results.draw(page, story)
    except Exception as error:  # the results are worth more than their report
        failure = f"The report could not be made: {type(error).__name__}: {error}"
        results.account.warnings.append(failure)
        page.html("Warnings", paragraphs(failure))
    return page


def read_results(folder: Path, whole: bool = True) -> Results:
    """Read a recording's folder, whichever release wrote it.

    With ``whole=False``, missing files are skipped instead of being an error.
    """
    record = recorded(folder)
    if "members" in record:
        raise InputError(
            f"{folder} is a group's folder. Give a recording's, or use read_networks."
        )
    files = record["files"]
    files = {
        name: size for name, size in files.items() if whole or (folder / name).is_file()
    }
    for name, size in files.items():
        if is_editable(name):
            continue
        if not (folder / name).is_file():
            raise FileNotFoundError(f"{folder} has lost its file {name}.")
        if (folder / name).stat().st_size < size:
            raise InputError(f"{folder / name} is cut short. Copy or make it again.")
    networks = {key: read_network(folder, key) for key in record["networks"]}
    model_file = folder / "sources.h5"
    model = read_harmonic_sources(model_file) if model_file.name in files else None
    archives = [name for name in _ARCHIVES if name in files]
    if archives:
        saved_separately = networks | {"sources": model}
        summary, account = read_archive(folder / archives[0], saved_separately)
        return Results(summary, account, record)

    # Without an archive, the summary is rebuilt from the networks and the tables.
    def table(name: str) -> DataFrame | None:
        return read_csv(folder / name, _TEXT) if name in files else None

    summary = replace(summarize(networks, {}, None, None), signals=table("signals.csv"))
    if model is not None:
        findings = Findings(model, table("findings.csv"), None, [])
        summary = replace(summary, findings=findings)
    return Results(summary, Account(record["notes"], record["warnings"]), record)


def recorded(folder: Path) -> Record:
    """Return a folder's record; raise if it has none, or is in too new a format."""
    record = read_record(folder)
    if record is None:
        raise FileNotFoundError(
            f"{folder} holds no results: it has no readable result.json."
        )
    check_format(folder, record)
    return record
