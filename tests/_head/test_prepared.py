"""A prepared operator is reused only while all its contents stay the same."""

import mne
import numpy as np
from numpy.testing import assert_allclose

import mne_harmoni as mh


def test_an_operator_changed_in_place_is_prepared_again(head, labels, inverse):
    raw, inverse = head.raw.copy().crop(0, 2), inverse.copy()
    for change, lambda2 in ((1, 0.05), (1, 0.05), (1, 0.5), (2, 0.5)):
        inverse["sing"][:10] *= change
        ours = mh.label_time_courses(
            raw,
            labels,
            inverse,
            inverse_method="dSPM",
            lambda2=lambda2,
            mode="mean_flip",
        )
        stc = mne.minimum_norm.apply_inverse_raw(raw, inverse, lambda2)
        theirs = stc.extract_label_time_course(labels, inverse["src"], "mean_flip")
        assert_allclose(ours.get_data(), theirs, atol=1e-6 * np.abs(theirs).max())
