"""The entries and the papers that several docstrings and reports share."""

import re
import textwrap
from typing import TypeVar

_TEXT = """
[inst]
inst : Raw | Epochs | SourceEstimate | list
    The data.
[fundamental]
fundamental : tuple of float | "auto"
    ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`~mne_harmoni.find_fundamental`.
[model_fundamental]
fundamental : tuple of float | "auto" | list of str
    ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band of the model in ``correction``,
    or else that of :func:`~mne_harmoni.find_fundamental`. A list of channels, such as
    ``["C3", "C4"]`` for mu, takes the peak of those, and the fit still uses all.
[picks]
picks : str | array-like | slice | None
    The channels by name, type or position; by default the good data channels.
[reject]
reject_by_annotation : bool
    Whether to leave out spans annotated as bad.
[verbose]
verbose : bool | str | int | None
    MNE's log level for this call.
[seed]
random_state : None | int | numpy.random.Generator
    The seed.
[window]
tmin, tmax : float | None
    Measure only between these times of each epoch, or of a Raw. The data are
    still filtered whole, so the window has no edge effects.
[harmonic]
n : int | None
    The harmonic, 2 or more. By default it is that of the model, or else 2.
[head]
labels : list of Label | path-like | tuple | None
    The regions to measure in place of the sensors, as in
    :func:`~mne_harmoni.label_time_courses`. Their components are fitted in the
    fundamental and the harmonic's band. The sources are still those of the sensors.
inverse : InverseOperator | Beamformer | array | None
    The operator from the sensors to those labels.
src : SourceSpaces | None
    The source space of a beamformer.
inverse_method : "eLORETA" | "sLORETA" | "dSPM" | "MNE"
    The method of an inverse operator.
lambda2 : float
    Its regularisation.
mode : "pca_flip" | "mean_flip" | "mean"
    How the sources of a label are combined.
[axes]
axes : Axes | None
    Where to draw.
[show]
show : bool
    Whether to show the figure.
[length]
duration : float
    In seconds.
sfreq : float
    In Hz.
[con]
con : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
    The network; absolute values are shown. Of a test's result, only the
    significant edges are.
[scene]
labels : list of Label | None
    The nodes' labels, for their colours and hemispheres.
leakage : Connectivity | None
    From :func:`~mne_harmoni.label_leakage`. Bundle peaks are then drawn
    strongly and their probable ghosts faintly.
before : Connectivity | None
    The uncorrected network. Its strong edges that are gone are then dashed.
n_edges : int | None
    How many edges; by default the strongest 1%, between 10 and 100.
vmax : float | None
    The top of the colour scale; by default the strongest edge.
title : str | None
    The title.
%(axes)s
%(show_figure)s
[series]
n_series : int
    The number of independent series.
times : array, shape (n_times,)
    Evenly spaced times, in seconds.
[seed_waveforms]
%(seed)s

Returns
-------
array, shape (n_series, n_times)
    With unit variance.
[adjustment]
adjustment : "bonferroni" | "fdr" | "max" | "nbs"
    How the number of edges is allowed for: Bonferroni's correction, Benjamini
    and Hochberg's false discovery rate, resampling of the largest t, or the
    network-based statistic (Zalesky et al. 2010). The last gives each edge the
    p-value of its cluster, and so says nothing about single edges.
alpha : float
    The level of ``significant``.
directed : bool | None
    As in :func:`roc_curve`.
[permutations]
leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
    From :func:`~mne_harmoni.label_leakage`. With it, ``"nbs"`` joins edges that
    are alike by 0.5 or more; without it, those that share a node.
threshold : float
    For ``"nbs"``, the two-sided p-value from which an edge joins a cluster.
n_permutations : int
    How many to draw, where there are more.
random_state : None | int | numpy.random.Generator
    Their seed.
key : str
    The network to take from a dict or an analysis.
[show_figure]
%(show)s

Returns
-------
matplotlib.figure.Figure
    The figure.
[picks_reject_verbose]
%(picks)s
%(reject)s
%(verbose)s
[examples]
Examples
--------
>>> import mne_harmoni as mh
>>> raw = mh.simulation.simulate_crowded_head(random_state=0).raw
"""
_ENTRIES = dict(re.findall(r"^\[(\w+)\]\n(.*?)\n(?=\[|\Z)", _TEXT, re.M | re.S))

_Documented = TypeVar("_Documented")

HARMONI = (
    "Idaji MJ, Zhang J, Stephani T, Nolte G, Müller KR, Villringer A, Nikulin VV "
    "(2022). Harmoni: a method for eliminating spurious interactions due to the "
    "harmonic components in neuronal data. NeuroImage. Preprint: "
    "doi:10.1101/2021.10.06.463319"
)
BUNDLING = (
    "Wang SH, Lobier M, Siebenhühner F, Puoliväli T, Palva S, Palva JM (2018). "
    "Hyperedge bundling: a practical solution to spurious interactions in MEG/EEG "
    "source connectivity analyses. NeuroImage. doi:10.1016/j.neuroimage.2018.01.056"
)
VERDICTS = (
    "Giehl J, Noury N, Siegel M (2021). Dissociating harmonic and non-harmonic "
    "phase-amplitude coupling in the human brain. NeuroImage. "
    "doi:10.1016/j.neuroimage.2020.117648"
)
_BY_MARK = {
    "Gramfort": (
        "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data analysis with "
        "MNE-Python. Frontiers in Neuroscience. doi:10.3389/fnins.2013.00267"
    ),
    "Giehl": VERDICTS,
    "Idaji": HARMONI,
    "Nolte": (
        "Nolte G, Bai O, Wheaton L, Mari Z, Vorbach S, Hallett M (2004). Identifying "
        "true brain interaction from EEG data using the imaginary part of coherency. "
        "Clinical Neurophysiology. doi:10.1016/j.clinph.2004.04.029"
    ),
    "eLORETA": (
        "Pascual-Marqui RD (2007). Discrete, 3D distributed, linear imaging methods of "
        "electric neuronal activity. Part 1: exact, zero error localization. "
        "arXiv:0710.3341"
    ),
    "Schaworonkow": (
        "Schaworonkow N, Nikulin VV (2019). Spatial neuronal synchronization and the "
        "waveform of oscillations: implications for EEG and MEG. PLOS Computational "
        "Biology. doi:10.1371/journal.pcbi.1007055"
    ),
    "Siebenhühner": (
        "Siebenhühner F, Wang SH, Arnulfo G, et al. (2020). Genuine cross-frequency "
        "coupling networks in human resting-state electrophysiological recordings. "
        "PLOS Biology. doi:10.1371/journal.pbio.3000685"
    ),
    "Volk": (
        "Volk D, Dubinin I, Myasnikova A, Gutkin B, Nikulin VV (2018). Generalized "
        "cross-frequency decomposition: a method for the extraction of neuronal "
        "components coupled at different frequencies. Frontiers in Neuroinformatics. "
        "doi:10.3389/fninf.2018.00072"
    ),
    "Wang": BUNDLING,
    "Winkler": (
        "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation "
        "inference for the general linear model. NeuroImage. "
        "doi:10.1016/j.neuroimage.2014.01.060"
    ),
}


def documented(thing: _Documented) -> _Documented:
    """Fill each line ``%(name)s`` of a docstring with an entry, or with some papers."""

    def filled(line: re.Match[str]) -> str:
        if line[2] in _ENTRIES:
            text = re.sub(pattern, filled, _ENTRIES[line[2]])
        else:
            papers = "\n\n".join(_BY_MARK[mark] for mark in line[2].split("_"))
            text = f"References\n----------\n{papers}"
        return textwrap.indent(text, line[1])

    pattern = r"(?m)^( *)%\((\w+)\)s$"
    thing.__doc__ = thing.__doc__ and re.sub(pattern, filled, thing.__doc__)
    return thing


def cited_in(text: str) -> list[str]:
    """Return the papers that a text names."""
    named = re.findall(r"\w+(?= et al\.)|eLORETA", text)
    return [paper for mark, paper in _BY_MARK.items() if mark in named]
