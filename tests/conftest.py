import gc
import os
from pathlib import Path

import matplotlib
import mne
import pytest
from threadpoolctl import threadpool_limits

import mne_harmoni as mh

matplotlib.use("agg")


def pytest_configure(config):
    mne.set_log_level("warning")
    if hasattr(config, "workerinput"):  # pytest-xdist's workers fill the cores already
        threadpool_limits(1)
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    if hasattr(config, "cache"):
        os.environ.setdefault("MNE_HARMONI_CACHE", str(config.cache.mkdir("template")))


def pytest_collection_finish():
    gc.freeze()  # else every full collection walks all that has been imported


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def quick_reports(monkeypatch):
    """Build a group's figures but render none, and draw no recording's report."""
    from mne_harmoni.analysis import _page as page
    from mne_harmoni.analysis import _saving
    from mne_harmoni.study import _report as group_page

    monkeypatch.setattr(_saving, "draw_recording", lambda *args: None)
    monkeypatch.setattr(group_page, "_draw_means", lambda *args: None)
    monkeypatch.setattr(
        page.Section, "_add_figure", lambda s, title, *_: s.html(title, "")
    )


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("MNE_HARMONI_TEST_DATA")
    if not folder:
        stop = (
            pytest.fail if os.environ.get("MNE_HARMONI_REQUIRE_DATA") else pytest.skip
        )
        stop("MNE_HARMONI_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def schaefer(data_dir):
    return (
        data_dir / "atlas/fsaverage5/lh.Schaefer2018_100Parcels_7Networks_order.annot"
    )


@pytest.fixture(scope="session")
def s003_path(data_dir):
    return data_dir / "MNE-eegbci-data/files/eegmmidb/1.0.0/S003/S003R02.edf"


@pytest.fixture(scope="session")
def s003(s003_path):
    """Eyes-closed EEG with strong non-sinusoidal alpha, on the average reference."""
    raw = mh.datasets.standardize_eeg(mne.io.read_raw(s003_path, preload=True))
    return raw.set_eeg_reference(projection=True).apply_proj()


@pytest.fixture(scope="session")
def eegmat(data_dir):
    paths = sorted((data_dir / "eegmat").glob("*.edf"))
    assert len(paths) == 12
    raws = (mne.io.read_raw(path, preload=True) for path in paths)
    return [
        mh.datasets.standardize_eeg(r).pick("eeg").set_eeg_reference() for r in raws
    ]


@pytest.fixture(scope="session")
def forward():
    return mh.datasets.template_forward("biosemi64", spacing="oct5")


@pytest.fixture(scope="session")
def labels():
    return mh.datasets.template_labels(n_labels=68)


@pytest.fixture(scope="session")
def head(forward, labels):
    """One harmonic-driven and one genuine cross-frequency pair."""
    return mh.simulation.simulate_head(forward, labels, 2, random_state=0)


@pytest.fixture(scope="session")
def inverse(head, forward):
    return mh.datasets.template_inverse(head.raw.info, forward=forward)
