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

    The section opens with the answer in a few sentences. The evidence follows: the
    sources, the rhythm, the networks' edges beyond chance, warnings and methods. Use
    this for networks that you measured yourself; for the result of :func:`analyze`, use
    :meth:`HarmonicAnalysis.report`.

    Parameters
    ----------
    report : mne.Report
        The report, which is modified in place.
    networks : dict
        The result of :func:`harmonic_networks`, computed with a correction.
    inst : Raw | Epochs | SourceEstimate | list | None
        The signals from which the networks were computed. They serve to test the edges,
        and for a scalp map, the waveform and a verdict. None leaves those out.
    labels : list of Label | None
        The nodes' labels, which give their colours and a map of the cortex.
    leakage : Connectivity | None
        The result of :func:`label_leakage`. With it, the strongest edge of each bundle
        is told from its probable ghosts.
    model : HarmonicSources | None
        A fitted model, whose sources and partners are reported. None leaves them out.
    forward : Forward | None
        The forward model of the model's sensors, to locate its sources. With None, a
        source is named by its strongest channel.
    notes : list of str
        Sentences of yours to add under "What was analysed".
    warnings : list of str
        Sentences of yours to add under "Warnings".
    methods : str
        Sentences of yours to open the methods paragraph, such as how the label time
        courses were made.
    title : str
        The section's title.

    Returns
    -------
    mne.Report
        The same report, with the new section.

    See Also
    --------
    harmonic_networks : Compute the networks with and without the harmonics.
    analyze : Run every step, with a result that draws its report.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(duration=30, random_state=0).raw
    >>> networks = mh.harmonic_networks(raw, (8, 12), correction="harmoni")
    >>> report = mne.Report(image_format="png", verbose=False)
    >>> mh.add_to_report(report, networks) is report
    True
    """
    page = Section(report, title)
    if isinstance(notes, str):
        notes = [notes]
    if isinstance(warnings, str):
        warnings = [warnings]
    account = Account(list(notes), list(warnings), methods)
    if not isinstance(networks, Mapping) or _KEYS - set(networks):
        raise InputError(
            "networks must be the result of harmonic_networks, with a correction."
        )
    cross = as_graph(networks["cross"], "networks['cross']")
    sensors = None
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
    """Test the networks' edges, if the signals reproduce the given networks.

    The result is empty otherwise, as for networks from a part of the data.
    """
    given = as_graph(networks["cross_corrected"])
    bands = bands_of(given)
    correction = given.attrs["correction"]
    fits_nodes = model is not None and model.ch_names_ == nodes.names
    corrections = [model, correction] if fits_nodes else [correction]
    for correction in corrections:
        with muted():  # the warnings came with the networks
            tests = tests_of(nodes, bands, bands, {"correction": correction})
        if "cross" in tests:
            recomputed = as_graph(tests["cross"].con).values
            if np.allclose(recomputed, given.values, atol=1e-3, equal_nan=True):
                return tests
    return {}
