"""A section on harmonics for an ``mne.Report``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from mne import Forward, Label, Report
from mne_connectivity import SpectralConnectivity

from .._data.graph import as_graph
from .._data.objects import as_items, kind_of, names_of
from .._data.recording import Recording
from .._utils.errors import InputError
from .._utils.messages import muted
from .._utils.types import Inst, NetworkLike
from ..sources import HarmonicSources
from ..stats import EdgeSignificance
from ._answer import answer
from ._diagnostics import (
    all_rhythms,
    bands_of,
    describe_model,
    summarize,
    with_waveforms,
)
from ._page import Section
from ._report import draw_recording
from ._steps import tests_of
from ._summary import Account

_KEYS = {"cross", "cross_corrected", "harmonic", "harmonic_corrected"}


def add_to_report(
    report: Report,
    networks: Mapping[str, SpectralConnectivity],
    *,
    inst: Inst = None,
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    model: HarmonicSources | None = None,
    forward: Forward | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    methods: str = "",
    title: str = "Harmonics",
) -> Report:
    """Add a section on harmonics and corrected networks to a report.

    It opens with the answer in a few sentences. The evidence follows: the sources, the
    rhythm, the networks' edges beyond chance, warnings and methods. This is for
    networks that you measured yourself; :meth:`HarmonicAnalysis.report` draws an
    analysis.

    Parameters
    ----------
    report : mne.Report
        The report, which is modified.
    networks : dict
        From :func:`harmonic_networks`, with a correction.
    inst : Raw | Epochs | SourceEstimate | list | None
        The signals that went into it, to test the edges, and for a scalp map, the
        waveform and a verdict.
    labels : list of Label | None
        The nodes' labels, for their colours and a map of the cortex.
    leakage : Connectivity | None
        From :func:`label_leakage`, to tell bundles from their ghosts.
    model : HarmonicSources | None
        A fitted model, for the findings.
    forward : Forward | None
        The forward model of its sensors, to place them.
    notes, warnings : list of str
        Your own lines for the first part and for the warnings.
    methods : str
        Your own sentences to open the methods paragraph, such as how the label time
        courses were made.
    title : str
        The section's title.

    Returns
    -------
    mne.Report
        The same report.
    """
    page = Section(report, title)
    notes, warnings = (
        [lines] if isinstance(lines, str) else lines for lines in (notes, warnings)
    )
    account = Account(list(notes), list(warnings), methods)
    if not isinstance(networks, Mapping) or _KEYS - set(networks):
        raise InputError(
            "networks must be the result of harmonic_networks, with a correction."
        )
    cross, sensors = as_graph(networks["cross"], "networks['cross']"), None
    if inst is None:
        summary = summarize(networks, {}, labels, leakage)
    else:
        items = as_items(inst)
        nodes = Recording.open(items, cross.names).for_bands(bands_of(cross))
        summary = summarize(networks, _tests(nodes, networks, model), labels, leakage)
        summary = with_waveforms(summary, nodes)
        info = None if kind_of(items[0]) == "stc" else items[0].info
        summary = replace(summary, info=info, rhythms=all_rhythms(nodes))
        if model is not None and set(model.ch_names_) <= set(names_of(items[0])):
            sensors = Recording.open(items, model.ch_names_)
    if model is not None:
        findings = describe_model(model, sensors, forward, labels)
        summary = replace(summary, findings=findings)
    draw_recording(page, summary, account, answer(summary, account))
    return report


def _tests(
    nodes: Recording,
    networks: Mapping[str, SpectralConnectivity],
    model: HarmonicSources | None,
) -> dict[str, EdgeSignificance]:
    """Test some networks, if they are those of the signals as a whole."""
    given = as_graph(networks["cross_corrected"])
    bands, correction = bands_of(given), given.attrs["correction"]
    fits_nodes = model is not None and model.ch_names_ == nodes.names
    corrections = [model, correction] if fits_nodes else [correction]
    for correction in corrections:
        with muted():  # the warnings came with the networks
            tests = tests_of(nodes, bands, bands, {"correction": correction})
        if "cross" in tests:
            again = as_graph(tests["cross"].con).values
            if np.allclose(again, given.values, atol=1e-3, equal_nan=True):
                return tests
    return {}
