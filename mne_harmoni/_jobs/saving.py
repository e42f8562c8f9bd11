"""Write a recording's results, and its report now or later."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._report.answer import answer
from .._report.page import Section, paragraphs
from .._report.recording_page import draw_recording
from .._summary.findings import Findings
from .._summary.recording import Account, Summary
from .._utils.files import staged
from .folders import Record, write_record, writing
from .pending import PENDING, write_pending
from .text_tables import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save(
    summary: Summary,
    account: Account,
    folder: Path,
    record: Record,
    report: bool = True,
    story: Callable[[], Figure] | None = None,
) -> list[str]:
    """Write the networks, sources, record and report; return the answer."""
    try:
        sentences = answer(summary, account)
    except Exception as error:  # the results are worth more than their description
        sentences = [f"The results could not be put into words: {error!r}"]
    record = record | {
        "notes": account.notes,
        "warnings": account.warnings,
        "answer": sentences,
    }
    with writing(folder, summary.networks, record) as draft:
        if summary.signals is not None:
            write_csv(summary.signals, draft / "signals.csv")
        if isinstance(summary.findings, Findings):
            summary.findings.model.save(draft / "sources.h5")
            write_csv(summary.findings.table, draft / "findings.csv")
        if report:
            _page(summary, account, folder.name, story).save(draft)
        else:
            write_pending(summary, account, draft)
    return sentences


def add_report(summary: Summary, account: Account, folder: Path, old: Record) -> None:
    """Give finished results their report, and leave them as they are."""
    with staged(file := folder / "report.html") as draft:
        _page(summary, account, folder.name, None).save(draft.parent)
    files = {name: size for name, size in old["files"].items() if name != PENDING}
    write_record(folder, old | {"files": files | {file.name: file.stat().st_size}})
    (folder / PENDING).unlink()


def _page(
    summary: Summary, account: Account, name: str, story: Callable[[], Figure] | None
) -> Section:
    page = Section(mne.Report(title=f"mne-harmoni: {name}", verbose=False), None)
    try:
        draw_recording(page, summary, account, story)
    except Exception as error:  # the results are worth more than their report
        failure = f"The report could not be made: {type(error).__name__}: {error}"
        account.warnings.append(failure)
        page.html("Warnings", paragraphs(failure))
    return page
