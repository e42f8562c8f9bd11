"""GCFD against its paper's recipe."""

from functools import partial

import mne
import numpy as np
from scipy.optimize import least_squares

import mne_harmoni as mh

from .common import Rows, analytic, once, race


def recipe(raw: mne.io.BaseRaw, p: int, q: int) -> None:
    """Fit 5 references with least_squares, at the full rate and 10 phase offsets."""
    data, sides = raw.get_data(), []
    for centre, n in ((10 * p, 5), (10 * q, 15)):
        signal, noise = (
            {"l_freq": centre - w, "h_freq": centre + w, "method": "iir"}
            for w in (1, 3)
        )
        ssd = mne.decoding.SSD(raw.info, signal, noise, reg=1e-6, n_components=n).fit(
            data
        )
        z = analytic(ssd.transform(data), (centre - 1, centre + 1), raw.info["sfreq"])
        sides.append(z / z.std(axis=1, keepdims=True))
    rng = np.random.default_rng(0)
    for reference in sides[0]:
        for lag in np.arange(10) * 2 * np.pi / 10:
            target = np.abs(reference) * np.exp(1j * (q * np.angle(reference) + lag))
            least_squares(
                lambda w, t=target: ((w @ sides[1]) ** p - t).view(float),
                rng.standard_normal(15),
            )


def gcfd() -> Rows:
    """One fit: 64 channels, 150 s at 200 Hz, 5 pairs; SSD included."""
    forward = mh.datasets.template_forward("biosemi64")
    for ratio in ((1, 2), (2, 3)):
        raw = mh.simulation.simulate_coupled_sources(forward, ratio, random_state=0).raw
        (ours,) = race(
            partial(mh.decoding.GCFD(raw.info, 10, ratio, random_state=0).fit, raw),
            rounds=5,
        )
        theirs = once(partial(recipe, raw, *ratio))
        yield (
            f"ratio {ratio}: ours, the paper's recipe",
            f"{ours:.2f} s, {theirs:.0f} s, {theirs / ours:.0f} x",
        )
