"""The papers that a report cites."""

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
