"""Sphinx configuration."""

import os
import warnings

import mne_harmoni

# Tutorials read PhysioNet's recordings from the test data where that is at hand.
if data := os.environ.get("MNE_HARMONI_TEST_DATA"):
    os.environ.setdefault("MNE_DATASETS_EEGBCI_PATH", os.path.abspath(data))


def strict_and_quiet(gallery_conf, fname):
    """Make a warning in a tutorial fail the build, and keep MNE's log out of it."""
    import mne

    mne.set_log_level("warning")
    warnings.simplefilter("error", RuntimeWarning)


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
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", strict_and_quiet),
    "abort_on_example_error": True,
    "ignore_repr_types": r"matplotlib",
    "download_all_examples": False,
    "write_computation_times": False,
}
