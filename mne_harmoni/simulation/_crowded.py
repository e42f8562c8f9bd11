"""A head with as many rhythms as a real one."""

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
_RADIUS = 0.008  # metres
_SHEET_SOURCES = 10  # a sheet has the power of this many
_BETA_SNR, _SENSOR_SNR = (-8.0, -2.0), -20.0  # dB
_NOISE_MOMENT = 3e-9  # Am, which gives EEG and MEG of a natural size


@dataclass(frozen=True, repr=False)
class CrowdedHead(Simulation):
    """The result of :func:`simulate_crowded_head`: a :class:`Simulation` with places.

    Its ``sources`` are the alpha rhythms, the beta rhythms, and last the partner.

    Parameters
    ----------
    raw, names, sources, couplings, fundamental, bands, ratio, forward, labels : various
        As in :class:`Simulation`.
    positions : array, shape (n_sources, 3)
        The centre of each source, in metres in the forward model's frame.
    patterns : array, shape (n_sources, n_channels)
        The field of each source at the sensors.
    driver : int | None
        The source to which the partner is locked.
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
        Add a beta source that is locked to the last alpha source, its driver. It lies
        at ``partner_distance`` from it: on its own, or on top of another alpha source.
    locking : float
        The share of the partner's amplitude that follows its driver's phase.
    harmonics : bool
        False leaves the harmonics out of otherwise identical data.
    n : int
        The multiple at which the harmonics, the beta sources and the partner lie.
    n_alpha, n_beta, n_noise : int
        The numbers of alpha and beta sources, and of pink-noise dipoles.
    snr : tuple of float
        The range of the alpha sources' mean power at the sensors over that of the
        noise in 8-12 Hz, in dB.
    size : tuple of float
        The range of the harmonics' amplitudes, relative to their rhythms. Their
        phases are random.
    growth : float
        A harmonic follows this power of its rhythm's amplitude.
    travel : float
        The phase, in degrees, by which each alpha rhythm travels across its patch.
    waveforms : array, shape (n_alpha, n_times) | None
        Your own signals at ``sfreq``, such as channels of different people, in
        place of the alpha sources. They set ``n_alpha`` and ``duration``, and keep
        whatever harmonics they have.
    %(length)s
    info : Info | None
        As in :func:`simulate_head`.
    random_state : None | int | numpy.random.Generator
        The seed. The head is the same with and without a partner.
    coherent_driver : bool
        Lock the partner to the first alpha source, which is one of a coherent pair.
    partner_snr : float
        The partner's mean power at the sensors over that of the noise in its band,
        in dB.
    radius : float
        The radius of the alpha sources' patches, in metres. The others have 8 mm.
    core : float | None
        Let only the cortex within this many metres of a patch's centre have a
        harmonic, whose field then differs from its rhythm's.
    sheet : bool
        Pack the alpha sources 8 mm apart into one stretch of cortex, such as with
        ``n_alpha=100``. Their coherence falls with distance as a Gaussian of 15 mm,
        and their phase travels by 30 degrees in a centimetre. Together they have the
        power of ten separate sources.
    places : int | None
        A seed for the places of the sources and the partner alone. Give a cohort
        the same one, and each person their own ``random_state``.
    partner_distance : tuple of float
        The least and the largest distance between the partner and its driver, in
        metres.

    Returns
    -------
    CrowdedHead
        Its ``raw`` has an average-reference projector if there is EEG.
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
        changed = not harmonics or travel or core or sheet or coherent_driver
        waveforms = _checked(waveforms, bool(changed))
        n_alpha, duration = len(waveforms), waveforms.shape[1] / sfreq
    check_whole("n_alpha", n_alpha, 2 if coherent_driver else 1)
    top = Source(multiple=check_whole("n", n, 2))
    bands, n_times = check_design([top], [], _ALPHA, None, sfreq, duration)
    forward = template_forward() if forward is None else forward
    labels = template_labels() if labels is None else labels
    rng, head = as_generator(random_state), SimulatedHead(forward, info, sfreq)
    regions = regions_of(labels, forward["src"], head.lead)
    node_of = {int(row): region.name for region in regions for row in region.rows}
    outer = np.array(list(node_of))
    outer = outer[np.argsort(head.depth(outer), kind="stable")[: len(outer) // 2 + 1]]
    where = rng if places is None else as_generator(check_whole("places", places, 0))
    rows = sheet_places(where, head, outer, n_alpha) if sheet else []
    n_sources = n_alpha + check_whole("n_beta", n_beta, 0)
    rows = spaced_places(head, rows, where.permutation(outer), n_sources)

    data = _background(rng, head, check_whole("n_noise", n_noise, 1), n_times, sfreq)
    floors = {k: band_power(data, bands[k], sfreq) for k in (1, n)}
    sources: list[Source] = []
    patterns: list[Array] = []

    def add(row: int, k: int, level: float, own: dict[int, float]) -> Array:
        """Note a source; return the fields of its patch's dipoles."""
        fields = head.gain[:, patch(head, row, radius if k == 1 else _RADIUS)]
        fields = fields * head.factor(fields.sum(axis=1), 10 ** (level / 10), floors[k])
        sources.append(Source(node_of[row], k, float(level), own))
        patterns.append(fields.sum(axis=1))
        return fields

    if sheet:
        alphas, couplings = sheet_alphas(
            rng, head.places[rows[:n_alpha]], n_times, sfreq
        )
        less = 10 * np.log10(n_alpha / _SHEET_SOURCES)
        snr = snr[0] - less, snr[1] - less
    else:
        alphas, couplings = paired_alphas(rng, n_alpha, n_times, sfreq)
    if waveforms is not None:
        waveforms = waveforms / np.sqrt(band_power(waveforms, _ALPHA, sfreq))[:, None]
        couplings = []
    tilt = floors[1].sum() / floors[n].sum()
    for i, (row, x) in enumerate(zip(rows, alphas, strict=False)):
        level, ratio = rng.uniform(*snr), rng.uniform(*size)
        coef = ratio * np.exp(2j * np.pi * rng.random())
        own = {n: float(level + 10 * np.log10(ratio**2 * tilt))} if ratio else {}
        fields = add(row, 1, level, own)
        dipoles = patch(head, row, radius)
        delay = np.radians(travel) * _along(rng, head.places[dipoles])
        if waveforms is not None:
            data += np.outer(patterns[-1], waveforms[i])
            continue
        parts = {1: x}
        if harmonics:
            parts[n] = coef * standardize(warp(x, n) * np.abs(x) ** (growth - 1))
        active = {1: fields, n: fields}
        if core is not None:
            inner = fields * np.isin(dipoles, patch(head, row, core))
            active[n] = inner * head.factor(
                inner.sum(axis=1), 10 ** (level / 10), floors[1]
            )
        mix = np.transpose([active[k] @ np.exp(1j * k * delay) for k in parts])
        signals = np.array(list(parts.values()))
        data += np.c_[mix.real, -mix.imag] @ np.r_[signals.real, signals.imag]
    for row in rows[n_alpha:]:
        add(row, n, rng.uniform(*_BETA_SNR), {})
        data += np.outer(patterns[-1], rhythm(rng, (n_times,), bands[n], sfreq).real)

    driver = (0 if coherent_driver else n_alpha - 1) if partner else None
    if driver is not None:
        near = rows[:n_alpha] if partner == "overlapping" else outer
        alone = partner == "distant"
        rows.append(
            partner_place(where, head, near, rows, driver, alone, partner_distance)
        )
        add(rows[-1], n, partner_snr, {})
        lag = rng.uniform(-np.pi, np.pi)
        couplings.append(Coupling(driver, len(sources) - 1, lag))
        x = alphas[driver]
        if waveforms is not None:
            x = analytic_band(waveforms[driver], _ALPHA, sfreq)
        envelope, free = rhythm(rng, (2, n_times), bands[n], sfreq)
        bound = np.abs(envelope) * warp(unit(x), n) * np.exp(-1j * lag)
        signal = locking * bound + np.sqrt(1 - locking**2) * free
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


def _checked(waveforms: Array, changed: bool) -> Array:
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
    """Return positions from -0.5 to 0.5 along a random direction."""
    along = places @ rng.standard_normal(3)
    return (along - along.min()) / (np.ptp(along) or 1) - 0.5


def _background(
    rng: np.random.Generator,
    head: SimulatedHead,
    n_noise: int,
    n_times: int,
    sfreq: float,
) -> Array:
    """Return pink dipoles and white sensor noise."""
    fields = head.gain[:, rng.choice(len(head.places), n_noise)]
    # No more Gaussian signals than sensors are needed for the same distribution.
    root = np.linalg.qr(fields.T).R.T
    pink = _NOISE_MOMENT * root @ power_law(rng, (root.shape[1], n_times), 1)
    white = rng.standard_normal(pink.shape)
    power, own = (band_power(part, _ALPHA, sfreq) for part in (pink, white[:1]))
    for kind in set(head.types):
        rows = head.types == kind
        white[rows] *= np.sqrt(10 ** (_SENSOR_SNR / 10) * power[rows].mean() / own)
    return pink + white
