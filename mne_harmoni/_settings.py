"""Every number of the source model that was chosen, and not derived.

The manual's table of settings is made from this file. Tolerances for rounding, the
sizes of grids that only interpolate, and rules of the majority ("over half") are not
here. The number of independent samples is the duration times the fundamental's
bandwidth.
"""

# The data
#: The fewest independent samples (duration times bandwidth) for a fit. Fewer give too
#: few blocks for the sampling error.
LEAST_DATA = 60.0
#: With fewer independent samples, the result says that the data are short.
ENOUGH_DATA = 400.0
#: The independent samples needed for each dimension of the data and each regressor.
#: With fewer, whitening fits the noise and invents partners.
PER_DIMENSION = 3.0
#: The smallest share of the noise that a fit is assumed to leave, however short the
#: data.
LEAST_UNFITTED = 1 / 4
#: A sample is a spike above this many times the median power. Spikes are left out, or
#: they would be fitted as sources.
SPIKE = 3.5
#: Divided by the data's rank and added to ``SPIKE``, since ordinary bursts vary more in
#: few channels.
SPIKE_BY_RANK = 60.0
#: The shortest and the longest block for the sampling error, in inverse bandwidths.
BLOCK_LENGTHS = (8.0, 16.0)
#: Blocks grow beyond their shortest length only while the data give this many.
ENOUGH_BLOCKS = 48
#: The fewest blocks for the sampling error, however short they must then be.
FEWEST_BLOCKS = 6

# The search
#: The most sources, and the most dimensions in which a spatial filter is optimised.
#: Each costs time and fits noise.
SEARCHED = 30
#: The coherence from which two signals count as sharing a rhythm. A round of the search
#: adds only one of them, and a pattern's lagged part counts from this size.
COHERENT = 0.2
#: How firmly a spatial filter is held at its starting value, relative to the pull of
#: noise.
ANCHOR = 2.0
#: The filters' optimisation ends when no weight moves by the first value, or after the
#: second value's number of steps.
SETTLED = (0.002, 50)
#: The regularisation added to the warps' power of 1, so that similar sources do not get
#: huge, opposite weights.
RIDGE = 0.001
#: The most weak sources that are subtracted without being listed. Their harmonics would
#: still make false edges.
N_UNLISTED = 6

# The test for a partner
#: Spatial detail under this share of a channel's variance is not sharpened when a
#: pattern is localised.
FINEST = 0.05
#: The most power that a harmonic may have around its source (its halo), as a multiple
#: of its own. Real harmonics come from a part of their source's patch.
HALO = 4.0
#: The exponent that narrows a source's spatial window to the part of the patch that its
#: harmonic may come from. A wider window hides partners at 5 cm.
NARROW = 2
#: With fewer dimensions than this, a halo spans nearly every pattern and is limited to
#: the harmonic's power. EEG then keeps its reference in place of the average.
RESOLVED = 12
#: How many sizes of a halo or a partner are tried, each twice the last.
N_SIZES = 15
#: Intracranial channels count as one place within both of these distances: in metres,
#: and in multiples of the usual distance between channels.
NEIGHBOURS = (0.012, 2.5)
#: The default ``min_share``, the share of a source's coupled power that a partner
#: needs. In long data, any flaw of a pattern is significant.
LEAST_SHARE = 0.05

# Artefacts
#: The autocorrelation above which a signal is a steady line. Spontaneous rhythms stayed
#: under 0.2.
STEADY = 0.5
#: The first and last lag at which ``STEADY`` is checked, in inverse bandwidths, and the
#: share of the samples that a lag must pair up.
STEADY_LAGS = (8.0, 16.0, 0.2)
#: The shortest and the longest time between heartbeats, in seconds.
BEATS = (0.4, 1.5)
#: The autocorrelation after one beat that marks the heart: its least value, and its
#: least number of standard errors.
PULSED = (0.1, 3.0)
#: A field counts as the eyes' only if it peaks in this frontmost share of the sensors.
EYES_FRONT = 1 / 3
#: The band of the eyes' slow waves, in Hz.
EYES_BAND = (0.7, 3.0)
#: The least correlation between the amplitudes of an eye source and of ``EYES_BAND``,
#: and the length in seconds of the stretches in which it is measured.
EYES_IN_STEP = (0.2, 10.0)
#: A source whose coherence with the heart or the eyes exceeds this counts as that
#: artefact. Brain sources stayed under 0.2.
PART_OF_ARTIFACT = 0.5

# The removal
#: The source amplitude, relative to its RMS, at which a warp's steeper form flattens,
#: so that it grows no faster than a spike.
KNEE = 2.0
#: The shortest ``window`` of ``remove_harmonics``, in inverse bandwidths. A shorter
#: window would fit any activity.
SHORTEST_WINDOW = 4.0
#: How far to each side of its multiple a projection acts fully, as a share of the
#: rhythm's frequency. Neighbouring multiples cross over beyond that.
TERRITORY = 0.4
#: The weakest fields, with this share of the harmonics' power, are not projected out.
#: Each dimension takes other activity with it.
NEGLECTED = 0.01
#: The significance level for a change of the harmonic, and for a channel's own
#: harmonic.
BY_CHANCE = 0.001
#: A model refuses data in which its sources' power differs from the fit's by this
#: factor.
OTHER_UNITS = 100.0
#: A model refuses data whose power it would raise by this many standard errors.
ADDS_POWER = 4.0

# The harmonic's power
#: The smallest share of a harmonic that its fundamental is assumed to predict. Dividing
#: by less would magnify the errors of weak sources.
LEAST_SEEN = 0.4
#: The smallest share of a harmonic that is assumed to lie in its own band.
LEAST_INSIDE = 0.2
#: A rhythm's spectrum is assumed to end within this many times the width of its band.
SKIRTS = 2.0
#: The relative standard deviation of the correction for attenuation.
ROUGH = 0.5
#: The blur of a summed band's edges, as a share of the fundamental's width.
BLUR = 1 / 8
#: More sources are sought if the channels' own harmonics exceed this share of the
#: sources' power.
UNEXPLAINED = 0.02
#: The most stretches of time in which a changing waveform is fitted.
MOST_STRETCHES = 8
#: The power that a band keeps without its harmonic counts as at least this share of the
#: predicted power.
LEAST_REST = 0.01
#: The fewest epochs for a time course or a baseline.
FEWEST_EPOCHS = 6
#: The most groups of epochs in the jackknife of a change from baseline.
N_GROUPS = 12

# Places
#: The share of the mean noise variance that is added before a dipole is fitted, since a
#: head model is most wrong in fine detail.
REGULARIZATION = 0.02
#: A source's region is named only if its dipole explains this share of the pattern.
FITS = 0.7
#: The degrees of freedom of a dipole's misfit: a constant, and a number for each
#: channel that is multiplied by the misfit.
MISFIT_FREEDOM = (4.0, 0.25)
#: A place's radius of uncertainty holds this share of the dipoles' weight, and at least
#: this many dipoles.
UNCERTAINTY = (0.9, 10)
