"""Every number of the source model that was chosen, and not derived.

The manual's table of settings gives what happens without each.
"""

#: Independent samples, which are duration times bandwidth: the fewest that are fitted,
#: and how many each dimension of the data, and each searched one or source, needs.
LEAST_DATA, PER_DIMENSION, PER_SEARCHED = 60.0, 3.0, 10.0
#: A spike has this many times the median power, plus that over the data's rank.
SPIKE, SPIKE_BY_RANK = 3.5, 60.0
#: The most dimensions that are searched.
SEARCHED = 30
#: The starts of each search, and the steps of each climb.
N_STARTS, N_STEPS = 10, 20
#: The correlation from which two filters give one source.
SAME = 0.9
#: The coherence from which two sources may carry each other's harmonics.
COHERENT = 0.2
#: Sources that are removed though they are not beyond chance.
N_UNLISTED = 6
#: Detail under this share of a channel's variance is not sharpened into points.
FINEST = 0.05
#: A harmonic may have up to this many times its own power around its source, spread
#: as this power of the source's window.
HALO, NARROW = 4.0, 4
#: Points only roughly stand for places, so each counts at least this much anywhere.
STRAY = 1e-3
#: In fewer dimensions than this, the patterns around a source span nearly all.
RESOLVED = 12
#: A partner's field is smoother than the background by this power of its mixing.
SMOOTH = 0.25
#: The most power of a partner, over the noise in one dimension.
LARGEST = 2.0**14
#: The least share of a coupling that a partner must hold; ``min_share``.
LEAST_SHARE = 0.05

#: A multiple's fields are projected out within this many fundamentals of it, and the
#: weakest ones, with this share of its power, are not.
TERRITORY, NEGLECTED = 0.4, 0.01

#: The least share of a harmonic that its fundamental is taken to predict.
LEAST_SEEN = 0.4
#: The least share of a harmonic that is taken to lie in its own band.
LEAST_INSIDE = 0.2
#: A rhythm is taken to end in a band this many times as wide as its own.
SKIRTS = 2.0
#: How often chance passes for a change of the harmonic, or for a channel's own one.
BY_CHANCE = 1e-3
#: If single channels predict this share of the sources' power, some may be missing.
UNEXPLAINED = 0.02
#: A waveform that changes is fitted in up to this many stretches.
MOST_STRETCHES = 8
#: The standard deviation of the correction for attenuation, as a share of it.
ROUGH = 0.5
