"""The Harmoni paper's two-signal scenarios."""

from collections.abc import Sequence

import mne

from .._data.bands import Bands
from .._utils.checks import as_generator, check_band, check_ratio
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Band, Seed
from ._sources import (
    Coupling,
    Simulation,
    Source,
    check_design,
    custom_design,
    draw_components,
)
from ._waveforms import band_power, power_law

_VOLTS = 1e-5  # the noise's standard deviation
#: Each scenario's couplings, as (seed, target) indices. Sources 0 and 1 are the alpha
#: rhythms of z1 and z2, and sources 2 and 3 their further beta rhythms.
_LINKS = {1: [(0, 1)], 2: [(0, 1), (2, 3)], 3: [(2, 3)], 4: [(0, 3)], "2:3": [(0, 1)]}


def _scenario(
    name: object, snr: tuple[float, float] | None
) -> tuple[list[Source], list[Coupling]]:
    """Return the sources and the couplings of a named scenario."""
    if name not in _LINKS:
        raise InputError(
            f"scenario must be 1 to 4, '2:3' or a list of Source; got {name!r}."
        )
    snr = snr or ((15.0, 5.0) if name == "2:3" else (5.0, -5.0))
    harmonics = dict.fromkeys((2, 3) if name == "2:3" else (2,), snr[1])
    sources = [Source(node, 1, snr[0], harmonics) for node in ("z1", "z2")]
    if name in (2, 3, 4):
        sources += [Source(node, 2, snr[1]) for node in ("z1", "z2")]
    return sources, [Coupling(*link) for link in _LINKS[name]]


@documented
def simulate_pair(
    scenario: int | str | Sequence[Source] = 1,
    *,
    couplings: Sequence[Coupling] = (),
    snr: tuple[float, float] | None = None,
    harmonics: bool = True,
    fundamental: Band = (8.0, 12.0),
    bands: Bands = None,
    ratio: tuple[int, int] | None = None,
    duration: float = 60.0,
    sfreq: float = 256.0,
    random_state: Seed = None,
) -> Simulation:
    """Simulate signals with non-sinusoidal rhythms in pink noise, without mixing.

    This is the fastest simulation with true networks. For sources that mix at the
    sensors, use :func:`simulate_head`.

    In every scenario, the channels ``z1`` and ``z2`` each hold an alpha rhythm and
    its harmonic.

    ========= ==================================== ==============================
    Scenario  Genuine                              Spurious between z1 and z2
    ========= ==================================== ==============================
    1         alpha                                beta, alpha-beta
    2         alpha, and two further beta rhythms  alpha-beta
    3         two further beta rhythms             none
    4         z1's alpha with a further beta in z2 beta
    ``"2:3"`` alpha, with a third harmonic too     20 against 30 Hz
    ========= ==================================== ==============================

    Parameters
    ----------
    scenario : 1 | 2 | 3 | 4 | "2:3" | list of Source
        The scenario, or your own sources; each node that they name is a channel.
    couplings : list of Coupling
        The couplings between your own sources. A numbered scenario takes none.
    snr : tuple of float | None
        The scenarios' SNR in the fundamental and in the higher bands, in dB. None is
        the Harmoni paper's (5, -5), but (15, 5) for ``"2:3"``: at the paper's levels,
        warping two noisy bands leaves no 2:3 edge above chance.
    harmonics : bool
        Whether the rhythms have harmonics. False leaves them out of otherwise identical
        data.
    fundamental : tuple of float
        The fundamental band, in Hz.
    bands : dict | None
        The higher bands in Hz, by multiple. With None, as in the paper, the band of
        multiple 2 is twice the fundamental's limits: 16-24 Hz. Pass the result's
        ``bands`` on to the analysis.
    ratio : tuple of int | None
        The ratio of the ``"cross"`` network in the result's ``truth``. None is (2, 3)
        for the scenario ``"2:3"``, and (1, 2) otherwise.
    %(length)s
    %(seed)s

    Returns
    -------
    Simulation
        The recording and its truth. Its ``raw`` has an EEG channel for each node.

    See Also
    --------
    simulate_head : A few sources in a head.
    simulate_crowded_head : A head with as many rhythms as a real one.
    run_simulations : Score the corrections on many simulations.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_pair(4, duration=10, random_state=0)
    >>> sim.raw.ch_names
    ['z1', 'z2']
    >>> sim.truth["cross"].get_data("dense")[..., 0].tolist()  # from z1 to z2
    [[0.0, 1.0], [0.0, 0.0]]
    """
    sources, couplings = custom_design(scenario, couplings) or _scenario(scenario, snr)
    if bands is None:
        low, high = check_band("fundamental", fundamental)
        bands = {2: (2 * low, 2 * high)}
    bands, n_times = check_design(
        sources, couplings, fundamental, bands, sfreq, duration
    )
    if not sources or any(source.node is None for source in sources):
        raise InputError(
            "Give at least one Source, and name each one's channel as its node."
        )
    names = list(dict.fromkeys(str(source.node) for source in sources))
    rng = as_generator(random_state)
    noise = _VOLTS * power_law(rng, (len(names), n_times), 1)
    data = noise.copy()
    for i, band, power, signal in draw_components(
        rng, sources, couplings, bands, sfreq, n_times, harmonics
    ):
        row = names.index(str(sources[i].node))
        data[row] += (power * band_power(noise[row], band, sfreq)) ** 0.5 * signal
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq, "eeg"), verbose=False)
    ratio = check_ratio(ratio or ((2, 3) if scenario == "2:3" else (1, 2)))
    return Simulation(raw, names, sources, couplings, bands.pop(1), bands, ratio)
