"""Whole-head simulations on any forward model."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne import Forward, Info, Label
from mne.io import BaseRaw

from .._data.bands import Bands
from .._head.lead_fields import fixed_lead_field, gain_of
from .._head.regions import as_labels, regions_of
from .._utils.checks import as_generator, check_ratio, check_whole, listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, Band, Seed
from ._sources import (
    Coupling,
    Simulation,
    Source,
    check_design,
    custom_design,
    draw_components,
)
from ._waveforms import band_power, power_law

_NOISE_MOMENT = 1e-8  # Am, which gives EEG and MEG of a natural size


def _scenario(
    number: object, snr: tuple[float, float]
) -> tuple[list[Source], list[Coupling]]:
    """Return the sources and the couplings of one of the Harmoni paper's scenarios."""
    if number not in (1, 2):
        raise InputError(f"scenario must be 1, 2 or a list of Source; got {number!r}.")
    with_harmonic = Source(snr=snr[0], harmonics={2: snr[1]})
    alpha, beta = Source(snr=snr[0]), Source(multiple=2, snr=snr[1])
    if number == 1:
        sources = [with_harmonic, with_harmonic, beta, beta, alpha, alpha]
    else:
        sources = [with_harmonic, with_harmonic, alpha, beta]
    return sources, [Coupling(i, i + 1) for i in range(0, len(sources), 2)]


@documented
def simulate_head(
    forward: Forward,
    labels: Sequence[Label],
    scenario: int | Sequence[Source] = 2,
    *,
    couplings: Sequence[Coupling] = (),
    snr: tuple[float, float] = (0.0, -10.0),
    harmonics: bool = True,
    fundamental: Band = (8.0, 12.0),
    bands: Bands = None,
    ratio: tuple[int, int] = (1, 2),
    duration: float = 60.0,
    sfreq: float = 256.0,
    n_noise: int = 50,
    min_distance: float = 0.06,
    info: Info | None = None,
    random_state: Seed = None,
) -> Simulation:
    """Simulate EEG or MEG from rhythms at the centres of labels, in pink noise.

    Use it for the Harmoni paper's scenarios, or for a few sources of your own design.
    :func:`simulate_crowded_head` is more like a real head.

    Parameters
    ----------
    forward : Forward
        A forward model with a cortical surface. Sources are normal to it.
    labels : list of Label
        The nodes of the true networks.
    scenario : 1 | 2 | list of Source
        A scenario of the Harmoni paper, or your own sources. Both scenarios have a
        coupled pair of non-sinusoidal alpha sources. 1 adds a coupled beta pair and a
        coupled alpha pair; 2 adds an alpha source locked 1:2 to a distant beta source.
    couplings : list of Coupling
        The couplings between your own sources. A numbered scenario takes none.
    snr : tuple of float
        The scenarios' SNR in the fundamental and the harmonic band, in dB: a
        source's mean power at the sensors over that of the noise in its band.
    harmonics : bool
        Whether the rhythms have harmonics. False leaves them out of otherwise identical
        data.
    fundamental : tuple of float
        The fundamental band, in Hz.
    bands : dict | None
        The higher bands in Hz by multiple, such as ``{2: (16, 24)}``. None derives them
        from the fundamental.
    ratio : tuple of int
        The ratio of the ``"cross"`` network in the result's ``truth``.
    %(length)s
    n_noise : int
        The number of pink-noise sources, at random places.
    min_distance : float
        The least distance, in metres, between a source whose label is chosen at random
        and any other source.
    info : Info | None
        The measurement info behind ``forward``, to carry its digitisation, bad channels
        and projectors into the result. ``sfreq`` still sets the rate. None takes the
        channels from ``forward`` alone.
    %(seed)s

    Returns
    -------
    Simulation
        The recording and its truth. Its ``raw`` has an average-reference projector if
        there is EEG.

    See Also
    --------
    simulate_pair : Two signals without mixing.
    simulate_crowded_head : A head with as many rhythms as a real one.
    run_simulations : Score the corrections on many simulations.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> forward = mh.datasets.template_forward()
    >>> labels = mh.datasets.template_labels()
    >>> sim = mh.simulation.simulate_head(forward, labels, duration=10, random_state=0)
    >>> sim
    <Simulation | 4 sources, 100 nodes>
    """
    sources, couplings = custom_design(scenario, couplings) or _scenario(scenario, snr)
    bands, n_times = check_design(
        sources, couplings, fundamental, bands, sfreq, duration
    )
    rng = as_generator(random_state)
    head = SimulatedHead(forward, info, sfreq)
    regions = regions_of(labels, forward["src"], head.lead)
    centres = {region.name: head.centre(region.rows) for region in regions}
    sources = _place(rng, sources, centres, head, min_distance)

    noise = head.noise(rng, n_noise, n_times)
    data = noise.copy()
    components = draw_components(
        rng, sources, couplings, bands, sfreq, n_times, harmonics
    )
    used_bands = {band for _, band, _, _ in components}
    floors = {band: band_power(noise, band, sfreq) for band in used_bands}
    for i, band, power, signal in components:
        pattern = head.pattern(centres[str(sources[i].node)], power, floors[band])
        data += np.outer(pattern, signal)
    raw = head.raw(data)
    names = list(centres)
    labels = as_labels(labels)
    fundamental = bands.pop(1)
    ratio = check_ratio(ratio)
    return Simulation(
        raw, names, sources, couplings, fundamental, bands, ratio, forward, labels
    )


class SimulatedHead:
    """A forward model as a simulation needs it: patterns, places and sensors.

    Dipoles are normal to the cortex, unless the orientations are free and the generator
    ``turn`` is given to draw them. A ``row`` is the index of a dipole in ``places``
    (n_dipoles, 3), in metres, and in ``gain`` (n_channels, n_dipoles).
    """

    def __init__(
        self,
        forward: Forward,
        info: Info,
        sfreq: float,
        turn: np.random.Generator | None = None,
    ) -> None:
        self.lead = fixed_lead_field(forward)
        self.places = forward["source_rr"]
        self.types = np.array(mne.Info(forward["info"]).get_channel_types())
        self.gain = self.lead.data.T.astype(float)
        if turn is not None and forward["sol"]["ncol"] > len(self.places):
            free = gain_of(forward).reshape(len(self.gain), -1, 3)
            directions = turn.standard_normal((len(self.places), 3))
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            self.gain = np.einsum("cso,so->cs", free, directions)
        eeg = self.types == "eeg"
        if eeg.any():  # SNR must not depend on a reference
            self.gain[eeg] -= self.gain[eeg].mean(axis=0)
        fields = dict(mne.create_info(forward.ch_names, sfreq, list(self.types)))
        fields.update(
            chs=forward["info"]["chs"], dev_head_t=forward["info"]["dev_head_t"]
        )
        if info is not None:
            fields.update(
                dig=info["dig"],
                projs=info["projs"],
                bads=[name for name in info["bads"] if name in forward.ch_names],
            )
        self.info = mne.Info(fields).copy()

    def centre(self, rows: Array) -> int:
        """Return the dipole among ``rows`` that is nearest to their centroid."""
        places = self.places[rows]
        return int(rows[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()])

    def distances(self, rows: Sequence[int] | Array, row: int) -> Array:
        """Return the distance in metres from each dipole of ``rows`` to ``row``."""
        return np.linalg.norm(self.places[rows] - self.places[row], axis=1)

    def depth(self, rows: Sequence[int] | Array) -> Array:
        """Return the distance in metres from each dipole to its nearest sensor."""
        sensors = np.array([ch["loc"][:3] for ch in self.info["chs"]])
        meg = self.types != "eeg"
        if meg.any():
            sensors[meg] = mne.transforms.apply_trans(
                self.info["dev_head_t"], sensors[meg]
            )
        return np.linalg.norm(self.places[rows][:, None] - sensors, axis=2).min(axis=1)

    def noise(self, rng: np.random.Generator, n_noise: int, n_times: int) -> Array:
        """Return pink noise from random dipoles, shape (n_channels, n_times)."""
        n_noise = check_whole("n_noise", n_noise, 1)
        n_sources = len(self.places)
        rows = rng.choice(n_sources, n_noise, replace=n_noise > n_sources)
        signals = power_law(rng, (n_noise, n_times), 1)
        return _NOISE_MOMENT * self.gain[:, rows] @ signals

    def pattern(self, row: int, power: float, noise: Array) -> Array:
        """Return a dipole's pattern, scaled to ``power`` times the noise's power."""
        return self.gain[:, row] * self.factor(self.gain[:, row], power, noise)

    def factor(self, pattern: Array, power: float, noise: Array) -> float:
        """Return the factor that gives a pattern ``power`` times the noise's power.

        ``noise`` is the noise's power in each channel. The ratio is averaged over the
        types of sensor.
        """
        by_type = [self.types == kind for kind in set(self.types)]
        # Sorting makes the rounding independent of the set's order.
        snr = np.mean(
            sorted(
                np.mean(pattern[picks] ** 2) / noise[picks].mean() for picks in by_type
            )
        )
        return np.sqrt(power / snr)

    def raw(self, data: Array) -> BaseRaw:
        """Return sensor data as a Raw that is ready for an inverse operator."""
        raw = mne.io.RawArray(data, self.info, verbose=False)
        if "eeg" in raw:
            raw.set_eeg_reference(projection=True, verbose="error")
        return raw


def _place(
    rng: np.random.Generator,
    sources: list[Source],
    centres: dict[str, int],
    head: SimulatedHead,
    min_distance: float,
) -> list[Source]:
    """Return the sources, each with a node.

    A source without a node gets a label near the sensors, far from the other sources.
    ``centres`` maps each label's name to its central dipole.
    """
    named = [source.node for source in sources if source.node is not None]
    unknown = [name for name in named if name not in centres]
    if unknown:
        raise InputError(f"No label is named {listing(unknown)}.")
    depth = head.depth(list(centres.values()))
    n_outer = max(len(sources), (len(depth) + 1) // 2)
    outer = np.array(list(centres))[np.argsort(depth, kind="stable")[:n_outer]].tolist()
    # A random order can leave no room for the last sources, so try many orders.
    for _ in range(200):
        taken = list(named)
        for name in (outer[i] for i in rng.permutation(len(outer))):
            distances = head.distances([centres[node] for node in taken], centres[name])
            if name not in taken and (distances >= min_distance).all():
                taken.append(name)
        if len(taken) >= len(sources):
            drawn = iter(taken[len(named) :])
            return [
                replace(source, node=source.node or next(drawn)) for source in sources
            ]
    raise InputError(
        f"Cannot place {len(sources)} sources {min_distance:g} m apart among these "
        f"{len(centres)} labels. Lower min_distance, or name the sources' nodes."
    )
