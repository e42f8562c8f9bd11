"""Sphinx configuration."""

import csv
import os
import warnings
from pathlib import Path

import numpy as np
from sphinx.pycode import ModuleAnalyzer

import mne_harmoni
from mne_harmoni import _settings

# Tutorials read PhysioNet's recordings from the test data where that is at hand.
if data := os.environ.get("MNE_HARMONI_TEST_DATA"):
    os.environ.setdefault("MNE_DATASETS_EEGBCI_PATH", os.path.abspath(data))


def strict_and_quiet(gallery_conf, fname):
    """Make a warning in a tutorial fail the build, and keep MNE's log out of it."""
    import mne

    mne.set_log_level("warning")
    warnings.simplefilter("error", RuntimeWarning)


def write_settings_table():
    """Make the table of settings from their definitions and comments."""
    comments = ModuleAnalyzer.for_module("mne_harmoni._settings").find_attr_docs()
    with open(Path(__file__).with_name("_settings.csv"), "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["Name", "Value", "Meaning"])
        for (_, name), lines in comments.items():
            values = ", ".join(f"{v:.3g}" for v in np.ravel(getattr(_settings, name)))
            table.writerow([f"``{name}``", values, " ".join(lines)])


write_settings_table()
project = "mne-harmoni"
copyright = "2026, the mne-harmoni developers"
version = release = mne_harmoni.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "sphinx.ext.mathjax",
]
exclude_patterns = ["_build"]
suppress_warnings = ["config.cache"]
autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_inherited_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = "mne-harmoni"
html_show_sourcelink = False
html_theme_options = {
    "navbar_center": [],
    "secondary_sidebar_items": ["page-toc", "sg_download_links"],
}
html_sidebars = {"**": ["contents.html"]}
templates_path = ["_templates"]
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$",
    "nested_sections": False,
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", strict_and_quiet),
    "abort_on_example_error": True,
    "ignore_repr_types": r"matplotlib",
    "download_all_examples": False,
    "write_computation_times": False,
}
