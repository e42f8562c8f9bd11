"""The simulation of a head with as many rhythms as a real head has."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from mne import Forward, Info, Label

from .._head.regions import as_labels, regions_of
from .._signal.analytic import unit, warp
from .._utils.checks import (
    as_generator,
    check_option,
    check_positive,
    check_probability,
    check_whole,
)
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array
from ..datasets import template_forward, template_labels
from ._crowd import (
    paired_alphas,
    partner_place,
    patch,
    sheet_alphas,
    sheet_places,
    spaced_places,
)
from ._head import SimulatedHead
from ._sources import Coupling, Simulation, Source, check_design
from ._waveforms import analytic_band, band_power, power_law, rhythm, standardize

_ALPHA = (8.0, 12.0)  # Hz
_RADIUS = 0.008  # of a source's patch of cortex, in metres
_SHEET_SOURCES = 10  # a sheet has the power of this many separate sources
_BETA_SNR = (-8.0, -2.0)  # the range of the beta sources' SNR, in dB
_SENSOR_SNR = -20.0  # the sensor noise over the brain's noise in the alpha band, in dB
_NOISE_MOMENT = 3e-9  # Am, which gives EEG and MEG of a natural size


@dataclass(frozen=True, repr=False)
class CrowdedHead(Simulation):
    """The result of :func:`simulate_crowded_head`: a :class:`Simulation` with places.

    Its ``sources`` are the alpha rhythms, the beta rhythms, and last the partner.

    Parameters
    ----------
    raw : Raw
        The simulated recording.
    names : list of str
        The names of the labels, which are the networks' nodes.
    sources : list of Source
        The sources, each with its node.
    couplings : list of Coupling
        The genuine couplings between the sources.
    fundamental : tuple of float
        The fundamental band, in Hz.
    bands : dict
        The higher bands in Hz by multiple, ready for the ``bands`` argument of an
        analysis.
    ratio : tuple of int
        The cross-frequency ratio that ``truth`` and ``spurious`` describe.
    forward : Forward
        The head model.
    labels : list of Label
        The labels of the nodes.
    positions : array, shape (n_sources, 3)
        The centre of each source, in metres in the forward model's frame.
    patterns : array, shape (n_sources, n_channels)
        The field of each source at the sensors.
    driver : int | None
        The index of the source to which the partner is locked, or None without a
        partner.

    See Also
    --------
    simulate_crowded_head : Make this result.
    Simulation : The true networks that it inherits.
    """

    positions: Array = field(default_factory=lambda: np.empty((0, 3)))
    patterns: Array = field(default_factory=lambda: np.empty((0, 0)))
    driver: int | None = None


@documented
def simulate_crowded_head(
    forward: Forward | None = None,
    labels: Sequence[Label] | None = None,
    *,
    partner: str | None = None,
    locking: float = 0.7,
    harmonics: bool = True,
    n: int = 2,
    n_alpha: int = 10,
    n_beta: int = 6,
    n_noise: int = 500,
    snr: tuple[float, float] = (-8.0, 2.0),
    size: tuple[float, float] = (0.1, 0.35),
    growth: float = 1.0,
    travel: float = 0.0,
    waveforms: Array | None = None,
    duration: float = 300.0,
    sfreq: float = 256.0,
    info: Info | None = None,
    random_state: int | np.random.Generator | None = None,
    coherent_driver: bool = False,
    partner_snr: float = -6.0,
    radius: float = _RADIUS,
    core: float | None = None,
    sheet: bool = False,
    places: int | None = None,
    partner_distance: tuple[float, float] = (0.05, np.inf),
) -> CrowdedHead:
    """Simulate many non-sinusoidal alpha sources, and at most one genuine coupling.

    This is the most realistic simulation, and suits the spatial correction.
    :func:`simulate_head` and :func:`simulate_pair` are simpler and faster.

    Each source is a patch of cortex, in the half of the cortex that is
    nearest to the sensors, and 25 mm or more from the others. Alpha sources are
    2 Hz wide, lie at 9.5-10.5 Hz and come in bursts. The first four form two pairs
    with a coherence of 0.5-0.9, at a lag of 30-150 degrees. Independent beta
    sources have -8 to -2 dB, and white sensor noise has -20 dB in the alpha band.

    Parameters
    ----------
    forward : Forward | None
        A forward model with a cortical surface; None is the template with 64
        electrodes.
    labels : list of Label | None
        The nodes of the true networks; None is the template's 100 geometric labels.
    partner : None | "distant" | "overlapping"
        Whether to add a beta source that is locked to the last alpha source, its
        driver. It lies at ``partner_distance`` from the driver: away from all other
        sources (``"distant"``), or on top of another alpha source (``"overlapping"``).
        None adds no partner.
    locking : float
        The share of the partner's amplitude that follows its driver's phase, from 0 to
        1.
    harmonics : bool
        Whether the alpha sources have harmonics. False leaves them out of otherwise
        identical data.
    n : int
        The multiple at which the harmonics, the beta sources and the partner lie.
    n_alpha : int
        The number of alpha sources.
    n_beta : int
        The number of independent beta sources.
    n_noise : int
        The number of pink-noise dipoles.
    snr : tuple of float
        The range of the alpha sources' mean power at the sensors over that of the
        noise in 8-12 Hz, in dB.
    size : tuple of float
        The range of the harmonics' amplitudes, relative to their rhythms. Their
        phases are random.
    growth : float
        The exponent with which a harmonic's amplitude follows its rhythm's amplitude.
    travel : float
        The phase, in degrees, by which each alpha rhythm travels across its patch.
    waveforms : array, shape (n_alpha, n_times) | None
        Your own signals at ``sfreq``, such as channels of different people, in place of
        the alpha sources. They set ``n_alpha`` and ``duration``, and keep whatever
        harmonics they have. None simulates the rhythms.
    %(length)s
    info : Info | None
        The measurement info behind ``forward``, as in :func:`simulate_head`. None takes
        the channels from ``forward`` alone.
    random_state : None | int | numpy.random.Generator
        The seed of the random numbers. With the same seed, the head is the same with
        and without a partner.
    coherent_driver : bool
        Whether to lock the partner to the first alpha source instead, which belongs to
        a coherent pair.
    partner_snr : float
        The partner's mean power at the sensors over that of the noise in its band,
        in dB.
    radius : float
        The radius of the alpha sources' patches, in metres. The others have 8 mm.
    core : float | None
        The radius, in metres, of the centre of a patch that alone has a harmonic. The
        harmonic's field then differs from its rhythm's. None gives the whole patch a
        harmonic.
    sheet : bool
        Whether to pack the alpha sources 8 mm apart into one stretch of cortex, such as
        with ``n_alpha=100``. Their coherence falls with distance as a Gaussian of 15
        mm, and their phase travels by 30 degrees in a centimetre. Together they have
        the power of ten separate sources.
    places : int | None
        A seed for only the places of the sources and the partner. Give a cohort the
        same ``places``, and each person their own ``random_state``. None draws the
        places from ``random_state``.
    partner_distance : tuple of float
        The least and the largest distance between the partner and its driver, in
        metres.

    Returns
    -------
    CrowdedHead
        The recording and its truth. Its ``raw`` has an average-reference projector if
        there is EEG.

    See Also
    --------
    simulate_pair : Two signals without mixing.
    simulate_head : A few sources in a head.
    run_simulations : Score the corrections on many simulations.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_crowded_head(
    ...     partner="distant", duration=10, random_state=0
    ... )
    >>> len(sim.sources), sim.driver  # 10 alpha, 6 beta and the partner
    (17, 9)
    """
    check_option("partner", partner, (None, "distant", "overlapping"))
    check_probability("locking", locking)
    check_positive("growth", growth)
    check_positive("radius", radius)
    if core is not None and check_positive("core", core) > radius:
        raise InputError(f"core={core:g} must not exceed radius={radius:g}.")
    if np.shape(partner_distance) != (2,) or not np.less(*partner_distance):
        raise InputError(
            "partner_distance must be the least and the largest distance in metres; "
            f"got {partner_distance!r}."
        )
    if not np.isfinite(partner_snr):
        raise InputError(f"partner_snr must be a number of dB; got {partner_snr!r}.")
    if waveforms is not None:
        reshapes_alpha = not harmonics or travel or core or sheet or coherent_driver
        waveforms = _checked_waveforms(waveforms, bool(reshapes_alpha))
        n_alpha = len(waveforms)
        duration = waveforms.shape[1] / sfreq
    check_whole("n_alpha", n_alpha, 2 if coherent_driver else 1)
    highest = Source(multiple=check_whole("n", n, 2))
    bands, n_times = check_design([highest], [], _ALPHA, None, sfreq, duration)
    forward = template_forward() if forward is None else forward
    labels = template_labels() if labels is None else labels
    rng = as_generator(random_state)
    head = SimulatedHead(forward, info, sfreq)
    regions = regions_of(labels, forward["src"], head.lead)
    node_of = {int(row): region.name for region in regions for row in region.rows}
    # Sources lie in the half of the labelled dipoles that is nearest to the sensors.
    outer = np.array(list(node_of))
    outer = outer[np.argsort(head.depth(outer), kind="stable")[: len(outer) // 2 + 1]]
    place_rng = (
        rng if places is None else as_generator(check_whole("places", places, 0))
    )
    rows = sheet_places(place_rng, head, outer, n_alpha) if sheet else []
    n_sources = n_alpha + check_whole("n_beta", n_beta, 0)
    rows = spaced_places(head, rows, place_rng.permutation(outer), n_sources)

    data = _background(rng, head, check_whole("n_noise", n_noise, 1), n_times, sfreq)
    floors = {k: band_power(data, bands[k], sfreq) for k in (1, n)}
    sources: list[Source] = []
    patterns: list[Array] = []

    def add_source(
        row: int, k: int, source_snr: float, harmonic_snr: dict[int, float]
    ) -> Array:
        """Record a source, and return its dipoles' fields (n_channels, n_dipoles).

        It lies at the dipole ``row`` and the multiple ``k``. The SNRs are in dB.
        """
        fields = head.gain[:, patch(head, row, radius if k == 1 else _RADIUS)]
        fields = fields * head.factor(
            fields.sum(axis=1), 10 ** (source_snr / 10), floors[k]
        )
        sources.append(Source(node_of[row], k, float(source_snr), harmonic_snr))
        patterns.append(fields.sum(axis=1))
        return fields

    if sheet:
        alphas, couplings = sheet_alphas(
            rng, head.places[rows[:n_alpha]], n_times, sfreq
        )
        reduction_db = 10 * np.log10(n_alpha / _SHEET_SOURCES)
        snr = snr[0] - reduction_db, snr[1] - reduction_db
    else:
        alphas, couplings = paired_alphas(rng, n_alpha, n_times, sfreq)
    if waveforms is not None:
        waveforms = waveforms / np.sqrt(band_power(waveforms, _ALPHA, sfreq))[:, None]
        couplings = []
    # The noise is weaker in the harmonic's band, which raises the harmonic's SNR.
    noise_ratio = floors[1].sum() / floors[n].sum()
    for i, (row, alpha) in enumerate(zip(rows, alphas, strict=False)):
        source_snr, ratio = rng.uniform(*snr), rng.uniform(*size)
        coef = ratio * np.exp(2j * np.pi * rng.random())
        harmonic_snr = (
            {n: float(source_snr + 10 * np.log10(ratio**2 * noise_ratio))}
            if ratio
            else {}
        )
        fields = add_source(row, 1, source_snr, harmonic_snr)
        dipoles = patch(head, row, radius)
        delay = np.radians(travel) * _along(rng, head.places[dipoles])
        if waveforms is not None:
            data += np.outer(patterns[-1], waveforms[i])
            continue
        components = {1: alpha}
        if harmonics:
            components[n] = coef * standardize(
                warp(alpha, n) * np.abs(alpha) ** (growth - 1)
            )
        fields_by_multiple = {1: fields, n: fields}
        if core is not None:
            core_fields = fields * np.isin(dipoles, patch(head, row, core))
            fields_by_multiple[n] = core_fields * head.factor(
                core_fields.sum(axis=1), 10 ** (source_snr / 10), floors[1]
            )
        mix = np.transpose(
            [fields_by_multiple[k] @ np.exp(1j * k * delay) for k in components]
        )
        signals = np.array(list(components.values()))
        # The real part of mix @ signals, without its complex product in memory.
        data += np.c_[mix.real, -mix.imag] @ np.r_[signals.real, signals.imag]
    for row in rows[n_alpha:]:
        add_source(row, n, rng.uniform(*_BETA_SNR), {})
        data += np.outer(patterns[-1], rhythm(rng, (n_times,), bands[n], sfreq).real)

    driver = None
    if partner:
        driver = 0 if coherent_driver else n_alpha - 1
        options = rows[:n_alpha] if partner == "overlapping" else outer
        alone = partner == "distant"
        rows.append(
            partner_place(
                place_rng, head, options, rows, driver, alone, partner_distance
            )
        )
        add_source(rows[-1], n, partner_snr, {})
        lag = rng.uniform(-np.pi, np.pi)
        couplings.append(Coupling(driver, len(sources) - 1, lag))
        alpha = alphas[driver]
        if waveforms is not None:
            alpha = analytic_band(waveforms[driver], _ALPHA, sfreq)
        envelope, free_part = rhythm(rng, (2, n_times), bands[n], sfreq)
        locked_part = np.abs(envelope) * warp(unit(alpha), n) * np.exp(-1j * lag)
        signal = locking * locked_part + np.sqrt(1 - locking**2) * free_part
        data += np.outer(patterns[-1], signal.real)
    return CrowdedHead(
        head.raw(data),
        [region.name for region in regions],
        sources,
        couplings,
        _ALPHA,
        {n: bands[n]},
        (1, n),
        forward,
        as_labels(labels),
        head.places[rows],
        np.array(patterns),
        driver,
    )


def _checked_waveforms(waveforms: Array, changed: bool) -> Array:
    """Check the user's waveforms, and return them without their means.

    ``changed`` says whether an option was set that would alter the alpha sources.
    """
    waveforms = np.asarray(waveforms, float)
    if waveforms.ndim != 2 or not np.isfinite(waveforms).all():
        raise InputError("waveforms must be a finite array (n_alpha, n_times).")
    if not np.ptp(waveforms, axis=1).all():
        raise InputError("waveforms holds a flat signal.")
    if changed:
        raise InputError(
            "waveforms are taken as they are; leave harmonics, travel, core, sheet and "
            "coherent_driver unset."
        )
    return waveforms - waveforms.mean(axis=1, keepdims=True)


def _along(rng: np.random.Generator, places: Array) -> Array:
    """Return the places' positions along a random direction, from -0.5 to 0.5."""
    along = places @ rng.standard_normal(3)
    return (along - along.min()) / (np.ptp(along) or 1) - 0.5


def _background(
    rng: np.random.Generator,
    head: SimulatedHead,
    n_noise: int,
    n_times: int,
    sfreq: float,
) -> Array:
    """Return pink noise from dipoles plus white sensor noise (n_channels, n_times)."""
    fields = head.gain[:, rng.choice(len(head.places), n_noise)]
    # No more Gaussian signals than sensors are needed for the same distribution.
    root = np.linalg.qr(fields.T).R.T
    pink = _NOISE_MOMENT * root @ power_law(rng, (root.shape[1], n_times), 1)
    white = rng.standard_normal(pink.shape)
    pink_power = band_power(pink, _ALPHA, sfreq)
    white_power = band_power(white[:1], _ALPHA, sfreq)
    for kind in set(head.types):
        rows = head.types == kind
        white[rows] *= np.sqrt(
            10 ** (_SENSOR_SNR / 10) * pink_power[rows].mean() / white_power
        )
    return pink + white
