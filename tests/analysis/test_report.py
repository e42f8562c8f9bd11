import base64
import io
import re
from html import escape

import matplotlib.pyplot as plt
import mne
import pytest
from plain import ALPHA, as_raw, shaped

import mne_harmoni as mh
from mne_harmoni.analysis._page import Section

NASTY = "<b>a$_$b</b>"


def test_reads_top_down_and_keeps_names_as_text(tmp_path):
    raw = as_raw(shaped(n=3) * [[1], [1], [0]]).rename_channels(
        {"ch0": NASTY, "ch1": NASTY + "2"}
    )
    with pytest.warns(RuntimeWarning, match="Flat"):
        networks = mh.harmonic_networks(raw, ALPHA, correction="strict")
    report = mh.add_to_report(
        mne.Report(), networks, inst=raw, notes=[NASTY], title=NASTY
    )
    report.save(tmp_path / "a.html", open_browser=False)
    page = (tmp_path / "a.html").read_text()
    assert NASTY not in page
    assert f"strongest in {escape(NASTY)}" in page
    assert escape(escape(NASTY)) not in page
    parts = [
        "8-12 Hz",
        "median of",
        "2 harmonic",
        "count as removed",
        "no values: &#x27;ch2",
        "strict correction",
        "NeuroImage",
    ]
    assert [page.index(part) for part in parts] == sorted(
        page.index(part) for part in parts
    )
    assert not re.search(r'<(script|link|img)[^>]*(src|href)="http', page)


def test_wrong_input_leaves_the_report_alone():
    report, networks = mne.Report(), mh.harmonic_networks(as_raw(shaped()), ALPHA)
    with pytest.raises(ValueError, match="labels lacks"):
        mh.add_to_report(
            report, networks, labels=mh.datasets.template_labels(n_labels=4)
        )
    assert len(report) == 0


def test_a_figure_a_hair_under_a_whole_pixel_is_not_sheared():
    def draw():
        figure = plt.figure(figsize=(8.2, 2))  # 819.9999999999999 pixels
        figure.add_artist(plt.Line2D([0.5, 0.5], [0, 1], color="k", lw=3))
        return figure

    page = Section.new("A report")
    page.figure("A line", draw, "It is upright.")
    (encoded,) = re.findall(r"base64,([\w+/=]+)", "".join(page.report.html))
    image = plt.imread(io.BytesIO(base64.b64decode(encoded)))
    assert len(set(image[10:-10, :, 0].argmin(axis=1))) == 1
