"""Analyse the signals of one recording, and save what comes out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._recording.recording import Recording
from .._report.answer import answer
from .._report.page import Section, paragraphs
from .._report.recording_page import draw_recording
from .._summary.evidence import bands_of, networks_with_tests
from .._summary.findings import Findings, find_sources, without_sources
from .._summary.recording import Account, Summary, summarize
from .._utils.types import Array
from ..connectivity import mn_connectivity
from ..labels import apply_filters
from ..sources import HarmonicSources
from .folders import Record, writing
from .routes import Route
from .settings import Settings
from .text_tables import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse(route: Route, settings: Settings) -> Summary:
    """Measure the networks, and all that the report shows."""
    networks, tests = networks_with_tests(
        route.signals, route.fundamental, settings.n, settings.correction
    )
    summary = summarize(networks, route.signals, route.labels, route.leakage, tests)
    findings = find_sources(
        route.sensors, bands_of(summary.cross), route.forward, route.labels
    )
    summary = replace(summary, findings=findings)
    test = tests.get("cross")
    if isinstance(findings, str) or test is None or settings.correction == "spatial":
        return summary
    still = test.significant
    if still.any() and findings.model.n_sources_:
        try:
            still = still & (_unmixed(route, findings.model) > test.threshold)
        except MemoryError:
            return summary
    return replace(summary, n_unmixed=int(still.sum()))


def _unmixed(route: Route, model: HarmonicSources) -> Array:
    """Return the cross network once the sources' harmonics are gone."""
    clean = without_sources(model, route.sensors).items[0]
    if filters := route.filters:
        clean = apply_filters(
            replace(filters, recording=Recording.open(clean, filters.recording.names))
        )
    n = max(model.bands_)
    con = mn_connectivity(
        clean, model.bands_[1], (1, n), correction="harmoni", bands={n: model.bands_[n]}
    )
    return con.get_data("dense")[..., 0]


def save(
    summary: Summary,
    account: Account,
    folder: Path,
    record: Record,
    story: Callable[[], Figure] | None = None,
) -> None:
    """Write a recording's networks, sources and record, and then its report."""
    record = record | {
        "notes": account.notes,
        "warnings": account.warnings,
        "answer": answer(summary, account),
    }
    with writing(folder, summary.networks, record) as draft:
        if summary.signals is not None:
            write_csv(summary.signals, draft / "signals.csv")
        if isinstance(summary.findings, Findings):
            summary.findings.model.save(draft / "sources.h5")
            write_csv(summary.findings.table, draft / "findings.csv")
        report = mne.Report(title=f"mne-harmoni: {folder.name}", verbose=False)
        page = Section(report, None)
        try:
            draw_recording(page, summary, account, story)
        except Exception as error:  # the results are worth more than their report
            failure = f"The report could not be made: {type(error).__name__}: {error}"
            account.warnings.append(failure)
            page.html("Warnings", paragraphs(failure))
        page.save(draft)
