"""Pickles name modules that have moved since.

modules.json has every module in which a release defined a class that users can pickle.
"""

import importlib
import json
import pickle
from pathlib import Path

import pytest

MODULES = json.loads(Path(__file__).with_name("modules.json").read_text())


def test_a_pickle_finds_every_class_where_a_release_had_it():
    for module, names in MODULES.items():
        for name in names.split():
            found = pickle.loads(f"cmne_harmoni.{module}\n{name}\n.".encode())
            assert name in (found.__name__, "_Scratch")


def test_modules_that_no_pickle_needs_are_gone():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mne_harmoni.ghosts")
    assert not hasattr(
        importlib.import_module("mne_harmoni.conditions"), "two_tone_map"
    )
