"""The design of a simulation, the signals drawn from it, and its true networks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from mne import Forward, Label
from mne.io import BaseRaw

from .._data.bands import Bands, harmonic_bands
from .._data.containers import Measure, spectral_container
from .._utils.checks import (
    check_band,
    check_option,
    check_positive,
    check_ratio,
    check_whole,
)
from .._utils.errors import InputError
from .._utils.types import Array, Band, SpectralConnectivity
from ._waveforms import locked, rhythm, standardize


@dataclass(frozen=True)
class Source:
    """One rhythm at one place, for a simulation of your own design.

    Parameters
    ----------
    node : str | None
        The name of the source's label or channel. On a head, None chooses a random
        label near the sensors and far from the other sources.
    multiple : int
        The source's band, as a multiple of the fundamental.
    snr : float
        The source's power over that of the noise in its band, in dB.
    harmonics : dict
        The SNR in dB of each of the source's harmonics, by multiple of its frequency,
        such as ``{2: -10}``. By default it has no harmonics.

    See Also
    --------
    Coupling : Lock two sources to each other.
    simulate_pair : Simulate sources as channels.
    simulate_head : Simulate sources in a head.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> source = mh.simulation.Source("O1", snr=10, harmonics={2: 0})
    >>> mh.simulation.simulate_pair([source], duration=10, random_state=0).raw.ch_names
    ['O1']
    """

    node: str | None = None
    multiple: int = 1
    snr: float = 0.0
    harmonics: Mapping[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_whole("multiple", self.multiple, 1)
        for k in self.harmonics:
            check_whole("Each key of harmonics", k, 2)
        if not np.isfinite([self.snr, *self.harmonics.values()]).all():
            raise InputError(f"Every SNR must be a finite number of dB; got {self}.")


@dataclass(frozen=True)
class Coupling:
    """A genuine phase lock, at the ratio of the two sources' multiples.

    Parameters
    ----------
    seed : int
        The index of the leading source in the list of sources.
    target : int
        The index of the source that follows the seed. It must come after the seed in
        the list.
    lag : float | None
        The target's phase lag in radians. None draws it between -pi/2 and pi/2.
    envelope : "own" | "shared"
        Whether the target has an independent amplitude or the seed's.

    See Also
    --------
    Source : One rhythm at one place.
    simulate_pair : Simulate sources as channels.
    simulate_head : Simulate sources in a head.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> alpha = mh.simulation.Source("O1")
    >>> beta = mh.simulation.Source("C3", multiple=2)
    >>> coupling = mh.simulation.Coupling(seed=0, target=1)
    >>> mh.simulation.simulate_pair([alpha, beta], couplings=[coupling], random_state=0)
    <Simulation | 2 sources, 2 nodes>
    """

    seed: int
    target: int
    lag: float | None = None
    envelope: str = "own"

    def __post_init__(self) -> None:
        seed = check_whole("seed", self.seed, 0)
        check_whole("target", self.target, seed + 1)
        check_option("envelope", self.envelope, ("own", "shared"))


@dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated recording and what is truly in it.

    Parameters
    ----------
    raw : Raw
        The simulated recording.
    names : list of str
        The names of the networks' nodes, which are labels or channels.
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
    forward : Forward | None
        The head model, or None for signals without a head.
    labels : list of Label | None
        The labels of the nodes, or None for signals without a head.

    See Also
    --------
    simulate_pair : Two signals without mixing.
    simulate_head : A few sources in a head.
    simulate_crowded_head : A head with as many rhythms as a real one.
    run_simulations : Score the corrections on many simulations.
    """

    raw: BaseRaw
    names: list[str]
    sources: list[Source]
    couplings: list[Coupling]
    fundamental: Band
    bands: dict[int, Band]
    ratio: tuple[int, int]
    forward: Forward | None = None
    labels: list[Label] | None = None

    def __repr__(self) -> str:
        return f"<Simulation | {len(self.sources)} sources, {len(self.names)} nodes>"

    @property
    def truth(self) -> dict[str, SpectralConnectivity]:
        """The genuine ``"fundamental"``, ``"harmonic"`` and ``"cross"`` networks."""
        return {key: self.network(ratio) for key, ratio in self._ratios.items()}

    @property
    def spurious(self) -> dict[str, SpectralConnectivity]:
        """The edges of the same networks that exist only through harmonics."""
        return {
            k: self.network(ratio, spurious=True) for k, ratio in self._ratios.items()
        }

    @property
    def _ratios(self) -> dict[str, tuple[int, int]]:
        """The ratio of each network in ``truth``."""
        n = max(self.ratio)
        return {"fundamental": (1, 1), "harmonic": (n, n), "cross": self.ratio}

    def network(
        self, ratio: tuple[int, int], *, spurious: bool = False
    ) -> SpectralConnectivity:
        """Return a true network, laid out as :func:`~mne_harmoni.mn_connectivity`'s.

        Parameters
        ----------
        ratio : tuple of int
            The multiples of the fundamental at which the seeds and the targets lie.
        spurious : bool
            Whether to give the edges that only harmonics make, instead of the genuine
            edges.

        Returns
        -------
        SpectralConnectivity
            The network, with 1 for an edge and 0 elsewhere.
        """
        ratio = check_ratio(ratio)
        # Sources that follow the same first source are all locked to each other.
        leader = list(range(len(self.sources)))
        for coupling in sorted(self.couplings, key=lambda link: link.target):
            leader[coupling.target] = leader[coupling.seed]
        # Each component's leader, node and multiple, and whether it is a harmonic.
        components = [
            (leader[i], self.names.index(str(source.node)), k * source.multiple, k > 1)
            for i, source in enumerate(self.sources)
            for k in (1, *source.harmonics)
        ]
        # The genuine edges, and then the edges that involve a harmonic.
        edges = np.zeros((2, len(self.names), len(self.names)), bool)
        for seed_leader, row, m, seed_is_harmonic in components:
            for target_leader, column, n, target_is_harmonic in components:
                if (
                    seed_leader == target_leader
                    and (m, n) == ratio
                    and (m != n or row != column)
                ):
                    by_harmonic = seed_is_harmonic or target_is_harmonic
                    edges[int(by_harmonic), row, column] = True
        values = (edges[1] & ~edges[0] if spurious else edges[0]).ravel().astype(float)
        bands = harmonic_bands(self.fundamental, ratio, self.bands)
        return spectral_container(values, self.names, Measure(ratio, "truth"), bands)


def custom_design(
    scenario: int | str | Sequence[Source], couplings: Sequence[Coupling]
) -> tuple[list[Source], list[Coupling]] | None:
    """Return the caller's own sources and couplings, or None for a named scenario."""
    if isinstance(scenario, Sequence) and not isinstance(scenario, str):
        return list(scenario), list(couplings)
    if couplings:
        raise InputError("couplings needs your own list of Source as scenario.")
    return None


def check_design(
    sources: Sequence[Source],
    couplings: Sequence[Coupling],
    fundamental: Band,
    bands: Bands,
    sfreq: float,
    duration: float,
) -> tuple[dict[int, Band], int]:
    """Check a design; return its bands by multiple, and its number of samples."""
    if not all(isinstance(source, Source) for source in sources):
        raise TypeError("sources must be a list of mne_harmoni.simulation.Source.")
    if not all(isinstance(coupling, Coupling) for coupling in couplings):
        raise TypeError("couplings must be a list of mne_harmoni.simulation.Coupling.")
    targets = [coupling.target for coupling in couplings]
    if len(set(targets)) < len(targets) or max(targets, default=-1) >= len(sources):
        raise InputError(
            f"Each coupling needs a target of its own among the {len(sources)} "
            f"sources; got the targets {targets}."
        )
    multiples = {2} | {
        k * source.multiple for source in sources for k in (1, *source.harmonics)
    }
    all_bands = harmonic_bands(check_band("fundamental", fundamental), multiples, bands)
    fmax = all_bands[max(multiples)][1]
    if fmax >= check_positive("sfreq", sfreq) / 2:
        raise InputError(f"sfreq={sfreq:g} puts Nyquist below the bands ({fmax:g} Hz).")
    min_duration = 2 / np.ptp(all_bands[1])
    if check_positive("duration", duration) < min_duration:
        raise InputError(
            f"duration must be at least {min_duration:g} s; got {duration:g}."
        )
    return all_bands, round(duration * sfreq)


def draw_components(
    rng: np.random.Generator,
    sources: Sequence[Source],
    couplings: Sequence[Coupling],
    bands: Mapping[int, Band],
    sfreq: float,
    n_times: int,
    harmonics: bool,
) -> list[tuple[int, Band, float, Array]]:
    """Return each component's source index, band, SNR and unit-power signal.

    A component is a source's rhythm or one of its harmonics, and its SNR is a ratio of
    powers. The random draws do not depend on ``harmonics``, so leaving the harmonics
    out gives otherwise identical data.
    """
    by_target = {coupling.target: coupling for coupling in couplings}
    analytic: list[Array] = []
    components = []
    for i, source in enumerate(sources):
        signal = rhythm(rng, (n_times,), bands[source.multiple], sfreq)
        lags = rng.uniform(-np.pi / 2, np.pi / 2, 1 + len(source.harmonics))
        coupling = by_target.get(i)
        if coupling is not None:
            seed = analytic[coupling.seed]
            signal = locked(
                seed,
                source.multiple / sources[coupling.seed].multiple,
                lags[0] if coupling.lag is None else coupling.lag,
                np.abs(signal if coupling.envelope == "own" else seed),
            )
        analytic.append(signal)
        multiples = [(1, source.snr, signal)]
        if harmonics:
            for (k, snr), lag in zip(source.harmonics.items(), lags[1:], strict=True):
                multiples.append((k, snr, locked(signal, k, lag, np.abs(signal))))
        components += [
            (
                i,
                bands[k * source.multiple],
                10 ** (snr / 10),
                standardize(component).real,
            )
            for k, snr, component in multiples
        ]
    return components
