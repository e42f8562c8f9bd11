"""The entries and the papers that several docstrings and reports share."""

import re
import textwrap
from typing import TypeVar

_TEXT = """
[inst]
inst : Raw | Epochs | SourceEstimate | list
    The data: one MNE object, or a list of objects of one kind whose samples are
    pooled.
[fundamental]
fundamental : tuple of float | "auto"
    The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band around the
    dominant peak, from :func:`~mne_harmoni.find_fundamental`.
[model_fundamental]
fundamental : tuple of float | "auto" | list of str
    The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band of the model
    in ``correction``, or else that of :func:`~mne_harmoni.find_fundamental`. A list of
    channels, such as ``["C3", "C4"]`` for mu, takes the band around their peak; the fit
    still uses all channels.
[picks]
picks : str | array-like | slice | None
    The channels to use, by name, type or index. None takes the good data channels.
[reject]
reject_by_annotation : bool
    Whether to leave out the spans whose annotation begins with "bad".
[verbose]
verbose : bool | str | int | None
    MNE's log level during this call. None keeps the present level.
[seed]
random_state : None | int | numpy.random.Generator
    The seed of the random numbers. An integer gives the same result every time.
[window]
tmin : float | None
    The time in seconds from which to measure, in each epoch or in a Raw. None starts at
    the first sample. The data are still filtered whole, so the window has no edge
    effects.
tmax : float | None
    The time in seconds up to which to measure. None ends at the last sample.
[harmonic]
n : int | None
    Which multiple of the rhythm's frequency to look at, 2 or more. None takes that of
    the model, or else 2.
[head]
labels : list of Label | path-like | tuple | None
    The brain regions to measure in place of the sensors, as in
    :func:`~mne_harmoni.label_time_courses`. Each region's spatial filter is chosen from
    the fundamental and the harmonic's band. The sources of harmonics are still found on
    the sensors.
inverse : InverseOperator | Beamformer | array | None
    The operator that takes the sensors to those regions.
src : SourceSpaces | None
    The source space, which only a beamformer needs.
inverse_method : "eLORETA" | "sLORETA" | "dSPM" | "MNE"
    The method with which an inverse operator is applied.
lambda2 : float
    The regularisation of an inverse operator, as in MNE: one over the squared SNR.
mode : "pca_flip" | "mean_flip" | "mean"
    How the sources of a region are combined into one time course.
[axes]
axes : Axes | None
    The Matplotlib axes to draw in. None makes a new figure.
[show]
show : bool
    Whether to show the figure.
[length]
duration : float
    The length of the data in seconds.
sfreq : float
    The sampling rate in Hz.
[con]
con : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
    The network, whose absolute values are drawn. Of a test's result, only the
    significant edges are drawn.
[scene]
labels : list of Label | None
    The nodes' labels, which give their colours and hemispheres.
leakage : Connectivity | None
    The result of :func:`~mne_harmoni.label_leakage`. With it, the strongest edge of
    each bundle is drawn strongly, and its probable ghosts faintly.
before : Connectivity | None
    The uncorrected network. With it, strong edges that the correction removed are
    drawn dashed.
n_edges : int | None
    How many edges to draw. None draws the strongest 1%, but between 10 and 100.
vmax : float | None
    The top of the colour scale. None takes the strongest edge.
title : str | None
    The title above the figure.
%(axes)s
%(show_figure)s
[series]
n_series : int
    The number of independent time series.
times : array, shape (n_times,)
    Evenly spaced times, in seconds.
[seed_waveforms]
%(seed)s

Returns
-------
array, shape (n_series, n_times)
    The time series, each with unit variance.
[adjustment]
adjustment : "bonferroni" | "fdr" | "max" | "nbs"
    How the p-values allow for the number of edges: Bonferroni's correction, Benjamini
    and Hochberg's false discovery rate, resampling of the largest t, or the
    network-based statistic (Zalesky et al. 2010). The last gives each edge the
    p-value of its cluster, and so says nothing about single edges.
alpha : float
    The largest adjusted p-value that counts as significant.
directed : bool | None
    Whether the edge from A to B is another than that from B to A, as in
    :func:`roc_curve`.
[permutations]
leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
    The result of :func:`~mne_harmoni.label_leakage`. With it, ``"nbs"`` joins edges
    whose likeness is 0.5 or more. Without it, it joins those that share a node.
threshold : float
    For ``"nbs"``, the two-sided p-value under which an edge joins a cluster.
n_permutations : int
    How many permutations to draw. If there are fewer in all, every one is used.
random_state : None | int | numpy.random.Generator
    The seed of the permutations.
key : str
    Which network to take, where a person is given as a dict of networks or an analysis.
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
