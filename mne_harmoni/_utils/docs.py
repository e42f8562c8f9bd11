"""The entries and the papers that several docstrings and reports share."""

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
    "Idaji": HARMONI,
    "Nolte et": (
        "Nolte G, Bai O, Wheaton L, Mari Z, Vorbach S, Hallett M (2004). Identifying "
        "true brain interaction from EEG data using the imaginary part of coherency. "
        "Clinical Neurophysiology. doi:10.1016/j.clinph.2004.04.029"
    ),
    "eLORETA": (
        "Pascual-Marqui RD (2007). Discrete, 3D distributed, linear imaging methods of "
        "electric neuronal activity. Part 1: exact, zero error localization. "
        "arXiv:0710.3341"
    ),
    "Winkler": (
        "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation "
        "inference for the general linear model. NeuroImage. "
        "doi:10.1016/j.neuroimage.2014.01.060"
    ),
}


def cited_in(text: str) -> list[str]:
    """Return the papers that a group's methods name."""
    return [paper for mark, paper in _BY_MARK.items() if mark in text]
