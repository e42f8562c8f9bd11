"""
From twenty people to a results paragraph
=========================================

Beta power rises at the back of the head when the eyes close. So does alpha, whose
harmonic lies in the beta band. How large is the effect without it? These are 20 people
of PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004), each with a minute
of open and of closed eyes.
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

import mne_harmoni as mh

folder = TemporaryDirectory()
out = Path(folder.name)
paths = mne.datasets.eegbci.load_data(list(range(30, 50)), [1, 2], update_path=False)

# %%
# Say who is who
# --------------
# BIDS names would do. These files need a table, so that each person counts once and
# gets one model for both minutes. The first level is the one that is subtracted.

design = pd.DataFrame({"recording": [Path(path).stem for path in paths]})
design["participant_id"] = design.recording.str[:4]
design["eyes"] = pd.Categorical(["open", "closed"] * 20, ["open", "closed"])
design.head(4)

# %%
# Run the study
# -------------
# Choose the band and the regions before you look. :func:`~mne_harmoni.run_cohort` uses
# all cores and skips what is finished. In a shell, with the table saved, it is:
#
# .. code-block:: sh
#
#    mne-harmoni run *.edf --design design.csv --model eyes --levels open \
#        --band 16 24 --regions back=O1,Oz,O2 --sensors

back = ["O1", "Oz", "O2"]
done = mh.run_cohort(
    paths,
    out,
    design=design,
    model="eyes",
    bands={2: (16, 24)},
    regions={"back": back},
    sensors=True,
    report=False,
)
done[["recording", "status", "fmin", "fmax"]].head(4)

# %%
# Check ``status`` first: a file that fails stops no other. Then read the answer.

results = [line for line in done.attrs["answer"] if line.startswith("In back")]
print(*map(fill, results), sep="\n\n")

# %%
# That is the results paragraph. The difference is the harmonic's part of each effect:
# little of the power's, and nearly all of the coupling's. The methods are written from
# what was done to these recordings:

print(*map(fill, (out / "group/methods.txt").read_text().split("\n\n")[:2]), sep="\n\n")

# %%
# The same numbers in a script
# ----------------------------
# Each analysis has its ``measures`` by node, whether you read it from its folder or
# make it with :func:`~mne_harmoni.analyze`. With groups and ages in the table, the
# formula would be ``"group * eyes + age"``.

analyses = [mh.read_analysis(out / name) for name in done.recording]
values = pd.DataFrame([analysis.measures.reindex(back).mean() for analysis in analyses])
power = values[["power_uncorrected", "power_corrected", "power_difference"]]
eyes = mh.stats.linear_model(power, design, "eyes", person="participant_id")["eyes"]

effects = pd.read_csv(out / "group/effects.csv").query("region == 'back'")
effects = effects.set_index("measure").loc[power.columns]
sampled = effects[["effect", "sampling_low", "sampling_high"]]
np.testing.assert_allclose(sampled.T, [eyes.effect, *eyes.interval])

# %%
# The study's own intervals, from ``low`` to ``high``, are wider. They also allow for
# the correction's uncertainty, which does not average out over people. Report those.

effects[["effect", "low", "high", "sampling_low", "sampling_high"]].round(2)

# %%
# A figure
# --------
# Each point is a person. The group's folder has this figure's intervals as SVG too.

changes = power[1::2].to_numpy() - power[::2].to_numpy()
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
ax.axhline(0, color="0.8", linewidth=0.8)
ax.plot(np.linspace(-0.25, -0.05, 20)[:, None] + range(3), changes, ".", color="0.6")
reach = [effects.effect - effects.low, effects.high - effects.effect]
ax.errorbar(np.arange(3) + 0.1, eyes.effect, reach, fmt="o", color="k")
ax.set_xticks(range(3), ["As recorded", "Without the\nharmonic", "Difference"])
ax.set_ylabel("Closed less open, 16-24 Hz (dB)")
ax.spines[["top", "right"]].set_visible(False)

# %%
# Would a real coupling have shown?
# ---------------------------------
# Swap front and back in everything above the alpha. Waveforms, noise and artefacts stay
# real, but each harmonic now lies far from its rhythm, as a genuine partner would.


def mirrored(path, cut):
    raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
    raw.crop(0, 60, include_tmax=False).set_eeg_reference()
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    places -= places.mean(axis=0)
    distances = np.linalg.norm(places[:, None] - places * [1, -1, 1], axis=2)
    spectrum = np.fft.rfft(raw.get_data())
    above = expit(4 * (np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"]) - cut))
    spectrum += above * (spectrum[linear_sum_assignment(distances)[1]] - spectrum)
    raw[:, :] = np.fft.irfft(spectrum, raw.n_times)
    return raw


closed = done[1::2]
with warnings.catch_warnings(action="ignore"):  # each analysis keeps its own
    moved = [
        mh.analyze(mirrored(path, 0.75 * (low + high)), (low, high), sensors=True)
        for path, low, high in zip(closed.path, closed.fmin, closed.fmax, strict=True)
    ]

# %%
# :func:`~mne_harmoni.stats.group_significance` takes one entry for each person, and
# finds the edges that they share. Harmonics explain the shared coupling as recorded,
# but not once it is mirrored. So "nothing" is not the test's only answer.

tests = {
    "Uncorrected": mh.stats.group_significance(analyses[1::2], key="cross"),
    "Corrected": mh.stats.group_significance(analyses[1::2]),
    "Mirrored, corrected": mh.stats.group_significance(moved),
}
for title, test in tests.items():
    print(f"{title}: {test.significant.sum()} shared edges")

# %%
# What may be concluded
# ---------------------
# Report the effect with and without the harmonic, and the coupling's upper bound from
# the answer.
#
# Each half of a recording was analysed on its own, and people keep their order between
# the halves. But a minute misses weak sources, so the effect that stays may still hold
# some harmonic; see :doc:`/limits`.

reliability = pd.read_csv(out / "group/reliability.csv")
reliability.query("region == 'back' and measure.str.startswith('power')").round(2)

# %%

folder.cleanup()
