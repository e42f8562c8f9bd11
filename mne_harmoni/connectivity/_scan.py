"""A scan for 1:n coupling over many frequencies and ratios.

A cell is one frequency at one ratio. Every cell is tested, and sources are fitted in
those that are coupled. An edge's score is minus the logarithm of its p-value, if its
blocks' sums are taken to be Gaussian (doc/methods.rst, "The scan").
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pandas import DataFrame

from .._data.bands import harmonic_bands
from .._data.recording import Recording
from .._data.views import holding
from .._head.setups import check_runs
from .._settings import LEAST_DATA
from .._signal.analytic import warp
from .._signal.bandpass import FilterBank
from .._signal.blocks import Blocks, p_values, ratio_pvalue, variance
from .._utils.checks import (
    as_generator,
    check_memory,
    check_positive,
    check_probability,
    check_ratio,
    check_whole,
    listing,
)
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, logger, muted, progress, quietly, warn
from .._utils.types import Array, Band, Inst, Picks, Seed
from ..sources._fit import fit_model
from ..sources._table import source_table
from ._corrections import Correction
from ._measurement import Measurement
from ._noise_floor import Ends
from ._pairs import Pairs
from ._scan_table import CouplingScan
from ._sums import Network

_N_DRAWS = 199
#: The columns that are unknown where a spectral line lies in the bands.
_OF_PARTNERS = "after", "n_partners", "channel", "partner_channel", "partner_pvalue"
_COLUMNS = [
    *("frequency", "ratio", "fmin", "fmax", "pvalue", "before", "after"),
    *("n_harmonics", "n_partners", "channel", "partner_channel", "partner_pvalue"),
]
#: A cell: the fundamental's frequency in Hz, and the multiple.
Key = tuple[float, int]

_MAX_BLOCKS = 96


@logged
def scan_coupling(
    inst: Inst,
    freqs: Iterable[float] | None = None,
    ratios: Iterable[int | tuple[int, int]] | None = None,
    *,
    width: float = 0.3,
    alpha: float = 0.05,
    random_state: Seed = 0,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """Look for 1:n coupling at many frequencies, before and after the correction.

    Use it when you do not know which rhythm or ratio matters; for a known rhythm, use
    :func:`analyze`. Each edge of each frequency and ratio is tested against the
    strongest edge that chance gives in the whole scan. Only where an edge is
    significant are sources fitted and their harmonics removed, as by
    :class:`HarmonicSources`. See :ref:`scan` for the method.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        Sensors or label time courses. Any evoked response is left out.
    freqs : list of float | None
        The centres of the fundamentals, in Hz; by default 20 from 3 to 20 Hz, evenly
        spaced in their logarithm.
    ratios : list of int | list of tuple | None
        The ratios to scan, each as ``n`` or ``(1, n)``. None takes 2 to 7.
    width : float
        The fundamental's bandwidth as a fraction of its frequency, up to 0.6. The
        faster band is ``n`` times the fundamental, and so ``n`` times as wide.
    alpha : float
        The chance of any significant edge in a scan without coupling, and of any
        false partner.
    %(seed)s
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        A row for each ``frequency`` and ``ratio`` (the ``n`` of 1:n), with the band
        ``fmin`` to ``fmax``. The rest is missing where the sampling rate, the data's
        own filter or their length do not allow it. All p-values allow for the scan.

        ``pvalue``
            The p-value of the strongest edge before the correction, local coupling
            included.
        ``before``, ``after``
            The share of the edges between two signals that is beyond chance.
        ``n_harmonics``, ``n_partners``
            The number of sources that have only a harmonic, and that have a partner.
        ``channel``, ``partner_channel``, ``partner_pvalue``
            The two ends and the p-value of the partner with the smallest p-value.

        It has the :ref:`methods of every result <results>`, and as ``findings`` every
        source's row of :meth:`HarmonicSources.to_data_frame`.

    See Also
    --------
    analyze : The full analysis of one rhythm.
    find_rhythms : List the peaks of the spectrum.
    mne_harmoni.viz.plot_scan : Draw the result.

    Notes
    -----
    Neighbouring bands overlap, so one coupling shows in several rows.

    %(Idaji_Siebenhühner)s

    %(examples)s
    >>> scan = mh.scan_coupling(raw, freqs=[6, 10], ratios=[2])
    >>> (scan.n_harmonics > 0).tolist(), scan.n_partners.tolist()
    ([False, True], [0, 0])
    """
    alpha = check_probability("alpha", alpha)
    width = check_positive("width", width)
    if width > 0.6:
        raise InputError(
            f"width is a share of the frequency, up to 0.6; got {width:g}."
        )
    n_draws = max(_N_DRAWS, int(np.ceil(10 / alpha)) - 1)
    centres, multiples = _grid(freqs, ratios)
    rng = as_generator(random_state)
    recording = Recording.open(inst, picks, reject_by_annotation, load=True)
    if (~recording.flat).sum() < 2:
        raise InputError("A scan needs two or more channels that are not flat.")
    recording.warn_flat("They are left out")
    check_runs(recording)
    recording = recording.induced()
    limits = {f: (f * (1 - width / 2), f * (1 + width / 2)) for f in centres}
    cells = _possible(recording, limits, multiples, freqs is not None)

    check_memory(
        8 * (len(cells) + 6) * len(recording.names) ** 2,
        "The scores of all pairs",
        "Scan labels or fewer channels.",
    )

    scores = {}
    null = np.zeros(n_draws)
    with progress(len(cells), "Scanning") as bar:
        for key, cell in _filtered(recording, cells):
            scores[key], largest = edge_scores(*cell, n_draws, rng)
            null = np.maximum(null, largest)
            bar.update()
    threshold = np.sort(null)[-int(alpha * (n_draws + 1))]
    edges = np.outer(~recording.flat, ~recording.flat)
    np.fill_diagonal(edges, False)
    rows: dict[Key, dict[str, Any]] = {
        (f, n): {"frequency": f, "ratio": n, "fmin": limits[f][0], "fmax": limits[f][1]}
        for f in centres
        for n in multiples
    }
    for key, cell_scores in scores.items():
        rows[key] |= {"before": np.mean(cell_scores[edges] > threshold), "after": 0.0}
        rows[key] |= {"pvalue": float(p_values(cell_scores.max(), null))}
        rows[key] |= {"n_harmonics": 0, "n_partners": 0}
    coupled = [key for key in scores if scores[key].max() > threshold]
    findings = []
    with progress(len(coupled), "Fitting sources") as bar:
        for key in coupled:
            after, table = _corrected(recording, cells[key], alpha, len(coupled), rng)
            rows[key] |= {"after": np.mean(after[edges] > threshold), **_summary(table)}
            findings += table.assign(frequency=key[0], ratio=key[1]).to_dict("records")
            bar.update()
    lines = {(r["frequency"], r["ratio"]) for r in findings if r["kind"] == "line"}
    for key in lines:  # a line couples whatever it reaches, and can pose as a partner
        rows[key] |= dict.fromkeys(_OF_PARTNERS, np.nan)
    findings = [
        row
        for row in findings
        if row["kind"] != "partner" or (row["frequency"], row["ratio"]) not in lines
    ]
    if lines:
        cell_names = (f"{freq:.3g} Hz at 1:{n}" for freq, n in sorted(lines))
        warn(
            "A steady line, such as mains, lies in the bands of "
            f"{listing(cell_names)}, so partners there are unknown and NaN. "
            "Filter the line out first."
        )
    result = DataFrame(list(rows.values()), columns=_COLUMNS)
    result = result.astype({"n_harmonics": "Int64", "n_partners": "Int64"})
    return CouplingScan.of(result, {"findings": findings, "alpha": alpha})


def _grid(
    freqs: Iterable[float] | None, ratios: Iterable[int | tuple[int, int]] | None
) -> tuple[list[float], list[int]]:
    """Return the sorted centre frequencies and multiples of the scan, validated."""
    if freqs is None:
        freqs = np.geomspace(3, 20, 20).round(2)
    for name, given in (("freqs", freqs), ("ratios", ratios)):
        if not isinstance(given, Iterable | None) or isinstance(given, str):
            raise TypeError(f"{name} must be a list; got {given!r}.")
    multiples = set()
    for ratio in range(2, 8) if ratios is None else ratios:
        m, n = check_ratio(ratio) if np.ndim(ratio) else (1, ratio)
        if m != 1:
            raise InputError(f"ratios must all be 1:n; got {m}:{n}.")
        multiples.add(check_whole("Each n of ratios, as in [2, 3] or [(1, 2)],", n, 2))
    centres = {check_positive("Each of freqs", freq) for freq in freqs}
    if not (centres and multiples):
        raise InputError("freqs and ratios must not be empty.")
    return sorted(centres), sorted(multiples)


def _possible(
    recording: Recording,
    limits: Mapping[float, Band],
    multiples: Sequence[int],
    asked: bool,
) -> dict[Key, dict[int, Band]]:
    """Return the bands of each cell that the data allow, and say why others are not.

    That is a warning if the user ``asked`` for these frequencies, and else logged.
    """
    cells, reasons = {}, []
    for freq, (low, high) in limits.items():
        for n in multiples:
            try:
                bands = harmonic_bands((low, high), [n], {n: (n * low, n * high)})
                with muted(), quietly():
                    duration = recording.for_bands(bands).duration
                if duration * (high - low) < LEAST_DATA:
                    raise InputError(
                        f"{freq:g} Hz needs {LEAST_DATA / (high - low):.3g} s of clean "
                        f"data, and there are {duration:.3g} s."
                    )
                cells[freq, n] = bands
            except InputError as error:
                reasons.append(str(error))
    if not cells:
        raise InputError(f"Nothing can be scanned. {reasons[0]}")
    if reasons:
        report = warn if asked else logger.info
        report(
            f"{len(reasons)} of {len(reasons) + len(cells)} frequencies and ratios "
            f"cannot be scanned, and their rows are NaN. The first: {reasons[0]}"
        )
    return cells


def _filtered(
    recording: Recording, cells: Mapping[Key, dict[int, Band]]
) -> Iterator[tuple[Key, tuple[Array, Array, float]]]:
    """Yield each cell's seeds, targets and number of independent samples.

    A fundamental is filtered once, together with its multiples.
    """
    for freq in dict.fromkeys(freq for freq, _ in cells):
        bands: dict[int, Band] = {}
        for (cell_freq, _), cell_bands in cells.items():
            if cell_freq == freq:
                bands.update(cell_bands)
        usable = recording.for_bands(bands)
        width = bands[1][1] - bands[1][0]
        step = usable.step_for((2 * max(bands) + 2) * width)
        usable.check_room(step, 16 * (len(bands) + 2))
        bank = FilterBank(usable.sfreq, bands, bands[1], step)
        fundamental, *harmonics = usable.bands(bank, watch=True).values()
        for n, harmonic in zip(list(bands)[1:], harmonics, strict=True):
            yield (freq, n), (warp(fundamental, n), harmonic, usable.duration * width)


def _corrected(
    recording: Recording,
    bands: dict[int, Band],
    alpha: float,
    n_cells: int,
    rng: np.random.Generator,
) -> tuple[Array, DataFrame]:
    """Return a cell's scores after the spatial correction, and its table of sources."""
    n = max(bands)
    width = bands[1][1] - bands[1][0]
    with muted(), quietly():  # the scan has given these messages already
        usable = holding(recording.for_bands(bands), bands)
        model = fit_model(usable, bands, n, alpha, n_fits=n_cells)
        correction = Correction.of({n: model}, {n: model.coef}, usable.scale)
        network = Network((1, n), "coh", "spatial")
        measurement = Measurement.of(usable, bands, [network], correction)
        scores, _ = edge_scores(*measurement.ends(), usable.duration * width, 1, rng)
    return scores, source_table(model, usable.info, None, None, None)


def _summary(table: DataFrame) -> dict[str, Any]:
    """Return a cell's counts of sources, and its partner with the smallest p-value."""
    partners = table[table.coupled].sort_values("pvalue")
    n_harmonics = (table.kind == "harmonic").sum()
    summary = {"n_harmonics": n_harmonics, "n_partners": len(partners)}
    for row in partners.head(1).itertuples():
        summary |= {"channel": row.channel, "partner_channel": row.partner_channel}
        summary |= {"partner_pvalue": row.pvalue}
    return summary


def edge_scores(
    seeds: Array,
    targets: Array,
    n_independent: float,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the edges' scores, and the largest score in each draw of the null.

    ``seeds`` and ``targets`` have the shape (n_channels, n_samples), and the results
    (n_channels, n_channels) and (n_draws,).
    """
    n_times = seeds.shape[1]
    pairs = Pairs.full(len(seeds))
    blocks = Blocks.over(n_times, n_times / n_independent, _MAX_BLOCKS)
    weights = blocks.wild_weights(n_draws, rng)
    n_blocks = len(blocks)
    ratios = np.abs(pairs.products(seeds, targets) / n_times).astype(float) ** 2
    largest = np.zeros(n_draws)
    for batch, errors in Ends(seeds, targets, pairs, blocks, real=False).errors():
        noise = np.maximum(variance(errors), 1e-30)
        ratios[batch] /= noise
        largest = np.maximum(
            largest, (np.abs(weights @ errors) ** 2 / noise).max(axis=1)
        )
    scores = -np.log(np.maximum(ratio_pvalue(ratios, blocks.n_independent), 1e-300))
    # A draw is a part of the scatter that it is divided by, so it follows a beta law.
    null = -(n_blocks - 1) * np.log1p(-np.minimum(largest / n_blocks, 1 - 1e-6))
    return scores.reshape(len(seeds), -1), null
