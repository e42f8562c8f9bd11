"""Describe sources and their couplings; draw their signals; state the truth."""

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
    """One rhythm at one place.

    Parameters
    ----------
    node : str | None
        The name of its label or channel. On a head, None draws an outer label
        that is far from the other sources.
    multiple : int
        Its band, as a multiple of the fundamental.
    snr : float
        Its power over that of the noise in its band, in dB.
    harmonics : dict
        The SNR of each of its own harmonics, such as ``{2: -10}``.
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
    seed, target : int
        Positions in the list of sources. The target follows the seed, and must
        come after it in the list.
    lag : float | None
        The target's phase lag in radians. None draws it between -pi/2 and pi/2.
    envelope : "own" | "shared"
        Whether the target has an independent amplitude or the seed's.
    """

    seed: int
    target: int
    lag: float | None = None
    envelope: str = "own"

    def __post_init__(self) -> None:
        check_whole("target", self.target, check_whole("seed", self.seed, 0) + 1)
        check_option("envelope", self.envelope, ("own", "shared"))


@dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated recording and what is truly in it.

    Parameters
    ----------
    raw : Raw
        The recording.
    names : list of str
        The nodes of the networks: labels or channels.
    sources : list of Source
        The sources, each with its node.
    couplings : list of Coupling
        Their genuine couplings.
    fundamental : tuple of float
        The fundamental band.
    bands : dict
        The higher bands, ready for the ``bands`` argument of an analysis.
    ratio : tuple of int
        The cross-frequency ratio that ``truth`` and ``spurious`` describe.
    forward : Forward | None
        The head model, if there is one.
    labels : list of Label | None
        Its labels.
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
        n = max(self.ratio)
        return {"fundamental": (1, 1), "harmonic": (n, n), "cross": self.ratio}

    def network(
        self, ratio: tuple[int, int], *, spurious: bool = False
    ) -> SpectralConnectivity:
        """Return a true network, laid out as :func:`~mne_harmoni.mn_connectivity`'s.

        Parameters
        ----------
        ratio : tuple of int
            The multiples of the seeds and the targets.
        spurious : bool
            Give the edges that only harmonics make, instead of the genuine ones.

        Returns
        -------
        SpectralConnectivity
            1 for an edge and 0 for none.
        """
        ratio = check_ratio(ratio)
        leader = list(range(len(self.sources)))
        for coupling in sorted(self.couplings, key=lambda c: c.target):
            leader[coupling.target] = leader[coupling.seed]
        parts = [
            (leader[i], self.names.index(str(source.node)), k * source.multiple, k > 1)
            for i, source in enumerate(self.sources)
            for k in (1, *source.harmonics)
        ]
        edges = np.zeros((2, len(self.names), len(self.names)), bool)
        for group, row, m, seed_is_harmonic in parts:
            for other, column, n, target_is_harmonic in parts:
                if group == other and (m, n) == ratio and (m != n or row != column):
                    by_harmonic = seed_is_harmonic or target_is_harmonic
                    edges[int(by_harmonic), row, column] = True
        values = (edges[1] & ~edges[0] if spurious else edges[0]).ravel().astype(float)
        bands = harmonic_bands(self.fundamental, ratio, self.bands)
        return spectral_container(values, self.names, Measure(ratio, "truth"), bands)


def own_design(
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
    """Check a design; return its bands and its number of samples."""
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
    multiples = {2} | {k * s.multiple for s in sources for k in (1, *s.harmonics)}
    all_bands = harmonic_bands(check_band("fundamental", fundamental), multiples, bands)
    if (top := all_bands[max(multiples)][1]) >= check_positive("sfreq", sfreq) / 2:
        raise InputError(f"sfreq={sfreq:g} puts Nyquist below the bands ({top:g} Hz).")
    if check_positive("duration", duration) < (least := 2 / np.ptp(all_bands[1])):
        raise InputError(f"duration must be at least {least:g} s; got {duration:g}.")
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
    """Return the source, band, power ratio and unit-power signal of each component.

    The random draws do not depend on ``harmonics``, so leaving them out gives the
    same data otherwise.
    """
    follows = {coupling.target: coupling for coupling in couplings}
    analytic: list[Array] = []
    components = []
    for i, source in enumerate(sources):
        x = rhythm(rng, (n_times,), bands[source.multiple], sfreq)
        lags = rng.uniform(-np.pi / 2, np.pi / 2, 1 + len(source.harmonics))
        if coupling := follows.get(i):
            seed = analytic[coupling.seed]
            x = locked(
                seed,
                source.multiple / sources[coupling.seed].multiple,
                lags[0] if coupling.lag is None else coupling.lag,
                np.abs(x if coupling.envelope == "own" else seed),
            )
        analytic.append(x)
        parts = [(1, source.snr, x)]
        if harmonics:
            for (k, snr), lag in zip(source.harmonics.items(), lags[1:], strict=True):
                parts.append((k, snr, locked(x, k, lag, np.abs(x))))
        components += [
            (i, bands[k * source.multiple], 10 ** (snr / 10), standardize(part).real)
            for k, snr, part in parts
        ]
    return components
