"""Every number of the source model that was chosen, and not derived.

The manual's table of settings is made from this file. Tolerances for rounding, the
sizes of grids that only interpolate, and rules of the majority ("over half") are not
here. N is the number of independent samples: the duration times the fundamental's
bandwidth.
"""

# The data
#: The least N that is fitted. Less gives too few blocks for the sampling error.
LEAST_DATA = 60.0
#: Under this N, the answer says that the data are few.
ENOUGH_DATA = 400.0
#: The N that each dimension of the data needs, and each regressor. With less, whitening
#: fits the noise and invents partners.
PER_DIMENSION = 3.0
#: A fit is taken to leave at least this share of the noise, however short the data.
LEAST_UNFITTED = 1 / 4
#: A spike has this many times the median power. It would be fitted as a source.
SPIKE = 3.5
#: This, over the data's rank, is added. In few channels, ordinary bursts vary more.
SPIKE_BY_RANK = 60.0
#: The shortest and the longest block of the sampling error, in inverse bandwidths.
BLOCK_LENGTHS = (8.0, 16.0)
#: Until there are this many blocks, they stay short.
ENOUGH_BLOCKS = 48
#: The fewest blocks, however short they must then be.
FEWEST_BLOCKS = 6

# The search
#: The most sources, and the most dimensions in which a filter moves. Each costs time
#: and fits noise.
SEARCHED = 30
#: From this coherence, two signals are taken to share a rhythm. A round of the search
#: adds only one of them, and a lagged part of a pattern counts.
COHERENT = 0.2
#: How firmly a filter is held at its start, in units of what noise can pull.
ANCHOR = 2.0
#: The climb ends when no weight moves by this much, or after so many steps.
SETTLED = (0.002, 50)
#: Added to the warps' power of 1, so that alike sources get no huge, opposite weights.
RIDGE = 0.001
#: Weak sources that are subtracted but not listed. Their harmonics still make edges.
N_UNLISTED = 6

# The test for a partner
#: Detail under this share of a channel's variance is not sharpened into points.
FINEST = 0.05
#: A harmonic may have this many times its own power around its source. Real ones come
#: from a part of their patch.
HALO = 4.0
#: Its patch's part is spread as this power of the source's window. Wider, it swallows
#: partners at 5 cm.
NARROW = 2
#: In fewer dimensions a halo spans nearly every pattern, so it has at most the
#: harmonic's power. EEG then keeps its reference, and is not seen against its average.
RESOLVED = 12
#: The sizes of a halo or a partner that are tried, each twice the last.
N_SIZES = 15
#: Intracranial channels are one place within so many metres, and within so many times
#: the usual distance between channels.
NEIGHBOURS = (0.012, 2.5)
#: The default of ``min_share``. In long data, any flaw of a pattern is significant.
LEAST_SHARE = 0.05

# Artefacts
#: A line keeps this autocorrelation. Spontaneous rhythms kept under 0.2.
STEADY = 0.5
#: At some lag in this range, in inverse bandwidths, that this share of samples has.
STEADY_LAGS = (8.0, 16.0, 0.2)
#: The shortest and the longest time between heartbeats, in seconds.
BEATS = (0.4, 1.5)
#: The heart's least autocorrelation at that lag, as it is and in standard errors.
PULSED = (0.1, 3.0)
#: The eyes' field peaks in this front share of the sensors.
EYES_FRONT = 1 / 3
#: The band of their slow waves, in Hz.
EYES_BAND = (0.7, 3.0)
#: Their amplitude correlates so much with that band's, within so many seconds.
EYES_IN_STEP = (0.2, 10.0)
#: A source with this coherence with the heart or the eyes is a part of them. Those of
#: the brain kept under 0.2.
PART_OF_ARTIFACT = 0.5

# The removal
#: The amplitude at which a warp's steeper form flattens. It must not grow faster than
#: a spike does.
KNEE = 2.0
#: The shortest ``window``, in inverse bandwidths. A shorter one fits whatever is there.
SHORTEST_WINDOW = 4.0
#: A projection acts within this many fundamentals of its multiple. Neighbouring
#: multiples cross over in between.
TERRITORY = 0.4
#: The weakest fields, with this share of the power, are not projected out. Each
#: dimension takes other activity with it.
NEGLECTED = 0.01
#: How often chance passes for a change of the harmonic, or for a channel's own one.
BY_CHANCE = 0.001
#: A model refuses data in which its sources' power differs by this factor.
OTHER_UNITS = 100.0
#: It also refuses those to which it adds power, by this many standard errors.
ADDS_POWER = 4.0

# The harmonic's power
#: The least share of a harmonic that its fundamental is taken to predict. Dividing by
#: less multiplies the errors of weak sources.
LEAST_SEEN = 0.4
#: The least share of a harmonic that is taken to lie in its own band.
LEAST_INSIDE = 0.2
#: A rhythm is taken to end in a band this many times as wide as its own.
SKIRTS = 2.0
#: The standard deviation of the correction for attenuation, as a share of it.
ROUGH = 0.5
#: The edges of a band are blurred by this share of the fundamental's width.
BLUR = 1 / 8
#: If single channels predict this share of the sources' power, more sources are sought.
UNEXPLAINED = 0.02
#: A waveform that changes is fitted in up to this many stretches.
MOST_STRETCHES = 8
#: What is left of a band counts as at least this share of the predicted power.
LEAST_REST = 0.01
#: The fewest epochs for a time course or a baseline.
FEWEST_EPOCHS = 6
#: The groups of epochs in the jackknife of a change.
N_GROUPS = 12

# Places
#: Of the mean noise variance, added before a dipole is fitted. A head model is most
#: wrong in fine detail.
REGULARIZATION = 0.02
#: A place is named if its dipole explains this share of the pattern.
FITS = 0.7
#: A dipole's misfit has so many degrees of freedom, and so many more for each channel
#: if it is large.
MISFIT_FREEDOM = (4.0, 0.25)
#: A place's uncertainty holds this share of the dipoles' weight, and so many dipoles.
UNCERTAINTY = (0.9, 10)
