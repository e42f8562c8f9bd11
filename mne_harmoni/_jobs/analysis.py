"""Analyse the signals of one recording, and save what comes out."""

from pathlib import Path

import mne

from .._report.page import Section, paragraphs
from .._report.recording_page import draw_recording
from .._summary.recording import Account, Summary, summarize
from ..connectivity import harmonic_networks
from .folders import Record, writing
from .routes import Route
from .settings import Settings
from .text_tables import write_csv


def analyse(route: Route, settings: Settings) -> Summary:
    """Measure the networks, and all that the report shows."""
    networks = harmonic_networks(
        route.signals, route.fundamental, settings.n, correction=settings.correction
    )
    return summarize(networks, route.signals, route.labels, route.leakage)


def save(summary: Summary, account: Account, folder: Path, record: Record) -> None:
    """Write a recording's networks and record, and then its report."""
    record = record | {"notes": account.notes, "warnings": account.warnings}
    with writing(folder, summary.networks, record) as draft:
        if summary.signals is not None:
            write_csv(summary.signals, draft / "signals.csv")
        report = mne.Report(title=f"mne-harmoni: {folder.name}", verbose=False)
        page = Section(report, "Harmonics")
        try:
            draw_recording(page, summary, account)
        except Exception as error:  # the results are worth more than their report
            failure = f"The report could not be made: {type(error).__name__}: {error}"
            account.warnings.append(failure)
            page.html("Warnings", paragraphs(failure))
        page.save(draft)
