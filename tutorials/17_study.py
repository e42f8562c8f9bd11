"""
From thirty people to a results paragraph
=========================================

Beta power rises at the back of the head when the eyes close. So does alpha, whose
harmonic lies in the beta band. How large is the effect without it? These are 30 people
of PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004), each with a minute
of open and of closed eyes.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_harmoni as mh

folder = TemporaryDirectory()
out = Path(folder.name)
paths = mne.datasets.eegbci.load_data(list(range(30, 60)), [1, 2], update_path=False)

design = pd.DataFrame({"recording": [Path(path).stem for path in paths]})
design["participant_id"] = design.recording.str[:4]
design["eyes"] = pd.Categorical(["open", "closed"] * 30, ["open", "closed"])

# %%
# Run the study
# -------------
# Choose the band and the regions before you look. In a shell, with the table saved,
# this is:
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
values = pd.DataFrame([one.measures.reindex(back).mean() for one in analyses])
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
ax.plot(np.linspace(-0.25, -0.05, 30)[:, None] + range(3), changes, ".", color="0.6")
reach = [effects.effect - effects.low, effects.high - effects.effect]
ax.errorbar(np.arange(3) + 0.1, eyes.effect, reach, fmt="o", color="k")
ax.set_xticks(range(3), ["As recorded", "Without the\nharmonic", "Difference"])
ax.set_ylabel("Closed less open, 16-24 Hz (dB)")
ax.spines[["top", "right"]].set_visible(False)

# %%
# How far to trust it
# -------------------
# Each half of a recording was analysed on its own, and people keep their order between
# the halves. But a minute misses weak sources, so the effect that stays may still hold
# some harmonic; see :doc:`/limits`.

reliability = pd.read_csv(out / "group/reliability.csv")
reliability.query("region == 'back' and measure.str.startswith('power')").round(2)

# %%

folder.cleanup()
