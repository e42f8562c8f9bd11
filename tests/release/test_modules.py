"""Programs and pickles name modules that have moved since.

modules.json has every module in which a release defined a public name, or a class that
a result holds.
"""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

MODULES = json.loads(Path(__file__).with_name("modules.json").read_text())


def test_a_pickle_finds_every_name_where_a_release_had_it():
    for module, names in MODULES.items():
        for name in names.split():
            found = pickle.loads(f"cmne_harmoni.{module}\n{name}\n.".encode())
            assert name in (found.__name__, "_Scratch")


@pytest.mark.slow
def test_public_modules_that_moved_import_in_every_way():
    code = (
        "import mne_harmoni.ghosts, mne_harmoni as mh\n"
        "from mne_harmoni import cohort\n"
        "from mne_harmoni.correction import *\n"
        "assert mh.ghosts.bundle_edges is mh.bundle_edges\n"
        "assert mh.bands.find_rhythms is mh.find_rhythms\n"
        "assert cohort.run_cohort is mh.run_cohort\n"
        "assert remove_harmonics is mh.remove_harmonics\n"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_what_never_was_stays_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mne_harmoni.ghost")
    with pytest.raises(AttributeError):
        _ = importlib.import_module("mne_harmoni.ghosts").bundle
