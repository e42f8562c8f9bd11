"""Every public name is documented, and the examples in the docstrings run."""

import doctest
import inspect
import operator
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mne_harmoni as mh

PAGE = (Path(__file__).parents[1] / "doc/api.rst").read_text()
FIRST = re.search(r":toctree: generated\n\n(.*?)\n\n", PAGE, re.S)[1].split()
MODULES = mh, mh.stats, mh.viz, mh.simulation, mh.datasets, mh.decoding
PUBLIC = {
    f"{module.__name__}.{name}".removeprefix("mne_harmoni."): getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)]
METHODS = {
    f"{name}.{key}": method
    for name, thing in PUBLIC.items()
    if inspect.isclass(thing)
    for key, method in vars(thing).items()
    if inspect.isfunction(method)
    and not key.startswith("_")
    and method.__module__.startswith("mne_harmoni")
}
DOCUMENTED = PUBLIC | METHODS


def test_there_are_twelve_and_each_cites_a_paper():
    assert len(FIRST) == 12
    for name in FIRST:
        references = operator.attrgetter(name)(mh).__doc__.partition("References\n")[2]
        assert re.search("doi:|arXiv:", references), name


def test_every_public_name_is_on_the_page():
    listed = set(re.findall(r"\w+", PAGE))
    names = [name for module in MODULES for name in module.__all__]
    assert not [name for name in names if name not in listed]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_parameter_has_its_own_type_and_sentence(name):
    text = inspect.getdoc(DOCUMENTED[name])
    assert "%(" not in text, "a shared entry was not filled in"
    entries = dict(re.findall(r"(?m)^\**(\w+) : (.+)\n    \S", text))
    parameters = inspect.signature(DOCUMENTED[name]).parameters
    wanted = [key for key in parameters if key != "self" and not key.startswith("_")]
    assert not [key for key in wanted if key not in entries]
    assert "various" not in entries.values()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_points_to_others(name):
    assert "See Also\n" in PUBLIC[name].__doc__


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [n for n, thing in DOCUMENTED.items() if n in FIRST or ">>>" in str(thing.__doc__)],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = DOCUMENTED[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert attempted > 1
    assert not failed
