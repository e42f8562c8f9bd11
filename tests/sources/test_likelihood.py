"""The likelihood ratios equal those of Gaussian densities, written out."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, stats

from mne_harmoni.sources._partners import Likelihood

SIZES = np.array([0.5, 4, 300])


def test_ratios_are_those_of_the_densities_outside_the_subspace():
    rng = np.random.default_rng(0)
    roots, fields, axes = (rng.normal(size=s) for s in ((6, 9), (4, 6), (2, 6)))
    cov, data = roots @ roots.T, 5 * rng.normal(size=12).view(complex)
    outside = linalg.null_space(axes).T

    def log_density(added):
        return sum(
            stats.multivariate_normal.logpdf(
                outside @ part, cov=outside @ (cov + added) @ outside.T / 2
            )
            for part in (data.real, data.imag)
        )

    def ratios(spread):
        return [log_density(size * spread) - log_density(0) for size in SIZES]

    ours = Likelihood(data, cov, axes)
    assert_allclose(ours.of_spread(fields.T @ fields, SIZES), ratios(fields.T @ fields))
