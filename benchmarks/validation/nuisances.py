"""People with two recordings, of which the second differs in a nuisance alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.spatial.transform import Rotation

import mne_harmoni as mh

from .common import eeg
from .heads import TEN_TWENTY

NAMES, SFREQ, SECONDS = TEN_TWENTY.split(), 100.0, 60
EIGHT = ["Fz", "C3", "Cz", "C4", "Pz", "P7", "O1", "P8"]
FIVE = ["O1", "O2", "Cz", "F3", "F4"]
N_ALPHA, N_BETA, N_NOISE = 6, 4, 150
#: The period of any fall, of which every third begins with an event, and its parts.
INTERVAL, BASELINE, WINDOW = 1.0, (0.05, 0.4), (0.55, 0.9)
#: People of the motor imagery set with at least six minutes.
LONG = 2, 7, 15, 18, 21, 4, 5, 6, 9, 12, 13, 17, 19, 23


@dataclass(frozen=True)
class State:
    """How a recording comes about."""

    seconds: float = SECONDS
    #: The part of them that is kept, in seconds.
    kept: tuple[float, float] | None = None
    #: Of the alpha: its width and its frequency in Hz, if not the person's own, and
    #: the factor of its amplitude.
    width: float | None = None
    frequency: float | None = None
    strength: float = 1.0
    has_harmonics: bool = True
    #: Whether the rhythm, and its harmonic with it, halves after each event.
    falls: bool = False
    has_noise: bool = False
    cap_moved: bool = False
    channels: tuple[str, ...] = tuple(NAMES)
    bads: tuple[str, ...] = ()
    unit: float = 1.0
    sfreq: float = SFREQ
    #: The length of epochs in seconds, and an IIR low-pass in Hz.
    epochs: float | None = None
    lowpass: float | None = None
    #: The true rise of the beta band, in dB.
    rise: float = 0.0
    #: Whether that is instead a lagged pair of sources, which fall after each event.
    of_pair: bool = False


def _shaped(rng: Any, shape: tuple[int, int], gain: Callable) -> np.ndarray:
    """Return analytic noise with a spectrum, whose real part has a power of 1."""
    freqs = np.fft.fftfreq(shape[1], 1 / SFREQ)
    # The size of a recording's power is as random as it is in life.
    weights = np.where(freqs > 0, gain(np.abs(freqs).clip(0.5)), 0) * np.ones(shape)
    white = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return (
        np.fft.ifft(white * weights / np.linalg.norm(weights, axis=1)[:, None])
        * shape[1]
    )


def _peak(centre: Any, width: float) -> Callable:
    return lambda f: 1 / (1 + ((f - np.reshape(centre, (-1, 1))) / (width / 2)) ** 4)


def _lagged(x: np.ndarray) -> np.ndarray:
    """Make the first two signals coherent, at a lag of an eighth of a cycle."""
    x[1] = 0.8 * np.exp(0.25j * np.pi) * x[0] + 0.6 * x[1]
    return x


def _waves(
    rng: Any, n_times: int, centres: Any, width: float, coefs: Any
) -> np.ndarray:
    """Return rhythms with a second and a third harmonic."""
    x = _lagged(_shaped(rng, (len(centres), n_times), _peak(centres, width)))
    warps = [np.abs(x) * np.exp(1j * k * np.angle(x)) for k in (2, 3)]
    return (x + np.einsum("ks,kst->st", coefs, warps)).real


def _gate(n_times: int) -> np.ndarray:
    """Return an amplitude that goes from 1 to a half and back, once for each event."""
    return 0.75 + 0.25 * np.sin(2 * np.pi * np.arange(n_times) / SFREQ / INTERVAL)


def _turn(rng: Any) -> Any:
    """Return a tilt of the cap by 1 cm, in any direction."""
    angle = rng.uniform(0, 2 * np.pi)
    return Rotation.from_rotvec(np.array([np.cos(angle), np.sin(angle), 0]) / 9.5)


def _info(turn: Any = None) -> Any:
    info = mne.create_info(NAMES, SFREQ, "eeg").set_montage("standard_1020")
    centre = np.array([0, 0.015, 0.04])
    for channel in info["chs"] if turn else ():
        channel["loc"][:3] = turn.apply(channel["loc"][:3] - centre) + centre
    return info


@cache
def _head(person: int, cap_moved: bool) -> np.ndarray:
    """Return the fields of a person's dipoles in a sphere."""
    rng, count = np.random.default_rng([person, 0]), N_ALPHA + N_BETA + N_NOISE
    ways, moments = rng.standard_normal((2, count, 3))
    ways[:, 2] = np.abs(ways[:, 2])
    depths = rng.uniform(0.045, 0.07, (count, 1))
    places = ways / np.linalg.norm(ways, axis=1)[:, None] * depths + [0, 0.015, 0.04]
    sphere = mne.make_sphere_model((0, 0.015, 0.04), 0.095)
    src = mne.setup_volume_source_space(pos={"rr": places, "nn": moments})
    info = _info(_turn(rng) if cap_moved else None)
    gain = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    moments /= np.linalg.norm(moments, axis=1)[:, None]
    return 1e-8 * np.einsum("cdk,dk->cd", gain.reshape(len(NAMES), count, 3), moments)


def _coefs(rng: Any, count: int, state: State) -> np.ndarray:
    sizes = rng.uniform(0.15, 0.35, count) * np.array([[1], [0.4]])
    return state.has_harmonics * sizes * np.exp(2j * np.pi * rng.random((2, count)))


def simulated(person: int, take: int, state: State, data: Path) -> np.ndarray:
    """Return one of two takes of a head with six alpha and four beta sources."""
    own, rng = (
        np.random.default_rng([person, 1]),
        np.random.default_rng([person, 2, take]),
    )
    n_times, centre = round(state.seconds * SFREQ), own.uniform(9.5, 10.5)
    centres = (state.frequency or centre) + own.uniform(-0.3, 0.3, N_ALPHA)
    coefs, sizes = _coefs(own, N_ALPHA, state), own.uniform(1, 2.5, (N_ALPHA, 1))
    alpha = _waves(rng, n_times, centres, state.width or 2.0, coefs)
    alpha = alpha * _gate(n_times) if state.falls else alpha
    beta = _shaped(rng, (N_BETA, n_times), _peak(own.uniform(17, 25, N_BETA), 5))
    noise = _shaped(rng, (N_NOISE, n_times), lambda f: f**-0.5)
    courses = np.vstack(
        [state.strength * sizes * alpha, _lagged(beta).real, noise.real]
    )
    signals = _head(person, state.cap_moved) @ courses
    signals += 0.1 * signals.std() * rng.standard_normal(signals.shape)
    # People differ in level by 0.5 dB, and a person's two recordings by 0.3 dB.
    level = own.normal(0, 0.5) + np.random.default_rng([person, 3, take]).normal(0, 0.3)
    return signals * 10 ** (level / 20)


@cache
def _recording(person: int, data: Path) -> Any:
    """Return three or more minutes of a real person, with all of their channels."""
    if person < 12:
        raws = [eeg(data / f"eegmat/Subject{person:02}_1.edf").crop(0, 168)]
    else:
        name = f"S{LONG[person - 12]:03}"
        folder = data / f"MNE-eegbci-data/files/eegmmidb/1.0.0/{name}"
        raws = [eeg(folder / f"{name}R{run:02}.edf").crop(0, 120) for run in (3, 7)]
    for raw in raws:
        raw.set_annotations(None).filter(1, None).resample(SFREQ)
    return mne.concatenate_raws(raws).set_annotations(None)


def _reweighted(signals: np.ndarray, gain: Callable) -> np.ndarray:
    """Change the alpha band alone."""
    freqs = np.fft.rfftfreq(signals.shape[1], 1 / SFREQ)
    inside = np.clip(4 - np.abs(freqs - 10), 0, 1)
    factor = 1 + inside * (np.ravel(gain(freqs)) - 1)
    return np.fft.irfft(np.fft.rfft(signals) * factor, signals.shape[1])


def real(person: int, take: int, state: State, data: Path) -> np.ndarray:
    """Return the beginning or the end of a real recording."""
    raw, n_times = _recording(person, data), round(state.seconds * SFREQ)
    own, rng = (
        np.random.default_rng([person, 1]),
        np.random.default_rng([person, 2, take]),
    )
    if state.cap_moved:
        moved = _info(_turn(np.random.default_rng([person, 0]))).get_montage()
        placed = raw.copy().set_montage("standard_1020")
        whole = placed.interpolate_to(moved, method="spline").get_data()
    else:
        whole = raw.get_data(NAMES)
    signals = whole[:, -n_times:] if take else whole[:, :n_times]
    if state.strength != 1:
        signals = _reweighted(signals, lambda f: state.strength + 0 * f)
    if state.width:
        centre = np.mean(mh.find_fundamental(raw)) if _has_peak(raw) else 10
        signals = _reweighted(signals, lambda f: 0.5 + _peak(centre, state.width)(f))
    if state.frequency:  # a real rhythm cannot be moved, so two stronger ones are added
        coefs, fields = _coefs(own, 2, state), _head(person, False)[:, :2]
        waves = fields @ _waves(rng, n_times, [state.frequency] * 2, 2.0, coefs)
        waves = waves * _gate(n_times) if state.falls else waves
        alpha = _band(raw.get_data(NAMES), 8, 13).std()
        signals = signals + waves * 1.5 * alpha / np.sqrt(np.mean(fields**2) * 2)
    return signals


def _has_peak(raw: Any) -> bool:
    try:
        return bool(mh.find_fundamental(raw))
    except ValueError:
        return False


def _band(signals: np.ndarray, low: float, high: float) -> np.ndarray:
    freqs = np.fft.rfftfreq(signals.shape[1], 1 / SFREQ)
    inside = (freqs >= low) & (freqs <= high)
    return np.fft.irfft(np.fft.rfft(signals) * inside, signals.shape[1])


def recording(
    source: Callable, person: int, take: int, state: State, data: Path
) -> Any:
    """Return a take of a simulated or real person in some state."""
    signals, rng = (
        source(person, take, state, data),
        np.random.default_rng([person, 4, take]),
    )
    if state.has_noise:  # as strong as the alpha band
        noise = _band(rng.standard_normal(signals.shape), 6, 14)
        signals = signals + noise * _band(signals, 8, 13).std() / noise.std()
    if state.rise:  # the recording's own beta with new phases, less any harmonic's part
        plain = source(person, take, replace(state, has_harmonics=False), data)
        spectrum = np.fft.rfft(_band(plain, 14, 30))
        spectrum *= np.exp(2j * np.pi * rng.random(spectrum.shape[1]))
        added = np.fft.irfft(spectrum, signals.shape[1])
        if state.of_pair:
            pair = _lagged(_shaped(rng, (2, len(added.T)), _peak([21, 21], 8))).real
            pair = _head(person, False)[:, -2:] @ pair * _gate(len(added.T))
            added = pair * added.std() / pair.std()
        signals = signals + added * np.sqrt(10 ** (state.rise / 10) - 1)
    raw = mne.io.RawArray(signals * state.unit, _info()).pick(list(state.channels))
    raw.info["bads"] = list(state.bads)
    raw.set_annotations(
        mne.Annotations(np.arange(1, raw.times[-1], 3 * INTERVAL), 0, "1")
    )
    if state.kept:
        raw.crop(*state.kept, include_tmax=False)
    if state.sfreq != SFREQ:
        raw.resample(state.sfreq)
    if state.lowpass:
        raw.filter(None, state.lowpass, method="iir")
    if state.epochs:
        return mne.make_fixed_length_epochs(raw, state.epochs, preload=True)
    return raw
