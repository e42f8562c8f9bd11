"""Analyse the signals of one recording."""

from __future__ import annotations

from dataclasses import replace

from .._recording.recording import Recording
from .._summary.evidence import bands_of, networks_with_tests
from .._summary.findings import find_sources, without_sources
from .._summary.recording import Summary, summarize
from .._utils.types import Array
from ..connectivity import mn_connectivity
from ..labels import apply_filters
from ..sources import HarmonicSources
from .routes import Route
from .settings import Settings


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
