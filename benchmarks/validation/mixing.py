"""Waveform shape: against bycycle, under simulated mixing, and after unmixing."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.stats import wilcoxon

import mne_harmoni as mh
from mne_harmoni.simulation import simulate_mixture

from .common import OUT, as_raw, eeg, table

ALPHA = (8, 12)
SPREADS = np.array([0, 5, 10, 15, 20, 25, 30, 40]) / 1000


def against_bycycle(data: Path) -> None:
    """Compare on the invasive recordings, with bycycle given the same broad band."""
    from bycycle.features import compute_shape_features

    rows = []
    for title, name, sfreq, band in [
        ("Rat CA1 theta", "bycycle_ca1", 1250, (6, 10)),
        ("Motor beta", "neurodsp_sample_data_1", 1000, (14, 22)),
        ("sin t + 0.25 sin(2t + 1)", None, 1000, ALPHA),
    ]:
        raw = (
            as_raw(np.load(data / f"invasive/{name}.npy")[None], sfreq)
            if name
            else simulate_mixture(0, modulation=0.01, sfreq=sfreq, random_state=0)
        )
        wide = (3, 45) if band[1] < 14 else (5.4, 81)
        signal = raw.copy().filter(
            *wide, picks="all", method="iir", iir_params={"order": 2, "ftype": "butter"}
        )
        cycles = compute_shape_features(signal.get_data()[0], sfreq, band)
        large = cycles[cycles.volt_amp >= cycles.volt_amp.median()]
        theirs = (large.time_peak - large.time_trough).sum() / (
            large.time_peak + large.time_trough
        ).sum()
        rows.append([title, mh.waveform_shape(raw, band).delta_ct.item(), theirs])
    table(
        "bycycle",
        ["Recording", "delta_ct", "From bycycle's crest and trough times"],
        rows,
    )


def removed_share(raw: Any, **kwargs: Any) -> np.ndarray:
    """Return the share of the harmonic band's power that Harmoni removes."""
    zero = np.zeros(len(raw.ch_names))
    after, before = (
        mh.remove_harmonics(raw, ALPHA, correction="harmoni", output="band", **k)
        .get_data()
        .var(axis=1)
        for k in (kwargs, {"coef": zero})
    )
    return 1 - after / before


def simulated() -> None:
    """Draw what the spread of delays does, over 200 mixtures of 20 sources."""
    found: dict[str, list] = {}
    for spread in SPREADS:
        steady = simulate_mixture(
            spread, n_mixtures=200, modulation=0, duration=2, random_state=0
        )
        spectrum = np.abs(np.fft.rfft(steady.get_data()))[:, [20, 40]] / (
            20 * 256 * np.array([1, 0.25])
        )
        raw = simulate_mixture(spread, n_mixtures=200, duration=30, random_state=0)
        shape = mh.waveform_shape(raw, ALPHA, by="segment", min_snr=None)
        for name, values in {
            "amplitude": np.sqrt(np.mean(spectrum**2, axis=0)),
            "|ΔCT|": shape.delta_ct.abs().dropna(),
            "Power ratio (dB)": 10 * np.log10(shape.power_ratio),
            "Envelope correlation": shape.envelope_correlation,
            "Harmonic power removed by Harmoni": removed_share(raw),
            "with window=2": removed_share(raw, window=2),
        }.items():
            found.setdefault(name, []).append(
                values if name == "amplitude" else np.percentile(values, [5, 50, 95])
            )
    fig, axes = plt.subplots(
        2, 3, figsize=(10.5, 5.8), sharex=True, layout="constrained"
    )
    x, fine = 1000 * SPREADS, np.linspace(0, SPREADS[-1], 100)
    for freq, values, style in zip(
        (10, 20), np.transpose(found.pop("amplitude")), ("C0o", "C1s"), strict=True
    ):
        axes[0, 0].plot(x, values, style, label=f"{freq} Hz")
        axes[0, 0].plot(1000 * fine, np.exp(-2 * (np.pi * freq * fine) ** 2), style[:2])
    axes[0, 0].axhline(20**-0.5, color="k", linestyle=":", label="1 / √N")
    axes[0, 0].set_title("Relative amplitude", fontsize=10)
    axes[0, 0].legend(frameon=False)
    for ax, (name, values) in zip(axes.flat[1:], found.items(), strict=True):
        low, median, high = np.transpose(values)
        ax.plot(x, median, "C0o-")
        ax.fill_between(x, low, high, alpha=0.25, linewidth=0)
        ax.set_title(name, fontsize=10)
    axes[1, 2].sharey(axes[1, 1])
    fig.supxlabel("Spread of the delays (ms)", fontsize=10)
    fig.savefig(OUT / "mixing.png", dpi=100)


def unmixed(data: Path) -> None:
    """Compare sensors with SSD components, in everyone with an eyes-closed rest."""
    paths = [
        *sorted(data.glob("eegmat/*.edf")),
        *sorted(data.glob("MNE-eegbci-data/**/*R02.edf")),
    ]
    found = []
    for raw in (
        eeg(path).crop(0, 59) if "R02" in path.name else eeg(path).crop(0, 165)
        for path in paths
    ):
        peak = np.mean(mh.find_fundamental(raw))
        band, x = (peak - 2, peak + 2), raw.get_data()
        signal, noise = (
            {
                "l_freq": peak - w,
                "h_freq": peak + w,
                "l_trans_bandwidth": 1,
                "h_trans_bandwidth": 1,
            }
            for w in (2, 4)
        )
        ssd = mne.decoding.SSD(raw.info, signal, noise, reg=1e-6, n_components=5).fit(x)
        both = raw, as_raw(ssd.transform(x), raw.info["sfreq"])
        sizes = [mh.waveform_shape(inst, band).delta_ct.abs() for inst in both]
        found.append([[size.max() for size in sizes], [size.mean() for size in sizes]])
    rows = []
    for title, pairs in zip(("Largest", "Mean"), np.swapaxes(found, 0, 1), strict=True):
        sensors, components = pairs[np.isfinite(pairs).all(axis=1)].T
        higher = f"{np.sum(components > sensors)} of {len(sensors)}"
        rows.append(
            [
                title,
                np.median(sensors),
                np.median(components),
                higher,
                wilcoxon(sensors, components).pvalue,
            ]
        )
    table(
        "ssd",
        ["Absolute delta_ct", "Sensors", "SSD", "SSD is higher in", "Wilcoxon p"],
        rows,
    )


def measure(data: Path) -> None:
    """Write both tables and the figure."""
    against_bycycle(data)
    simulated()
    unmixed(data)
