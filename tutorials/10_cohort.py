"""
A whole study
=============

:func:`~mne_harmoni.run_cohort` takes paths, skips what is finished, and ends with a
group report. Here, six simulated people have a non-sinusoidal alpha in two channels.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import mne_harmoni as mh

with TemporaryDirectory() as folder:
    paths = [Path(folder, f"sub-{i}_raw.fif") for i in range(6)]
    for seed, path in enumerate(paths):
        mh.simulation.simulate_pair(1, random_state=seed).raw.save(path)
    out = Path(folder, "results")
    table = mh.run_cohort(paths, out, correction="strict", n_jobs=1)
    people = [mh.read_networks(out / name) for name in table.recording]
    group = mh.read_networks(out / "group")

table[["recording", "status", "fmin", "fmax", "local_coherence"]].round(2)

# %%
# The group's mean network:

mh.viz.plot_comparison(group["cross"], group["cross_corrected"])

# %%
# Each person's networks are there for your own statistics.

before, after = ([one[key] for one in people] for key in ("cross", "cross_corrected"))
mh.stats.compare_networks(before, after, standardize=False).pvalues.round(4)
