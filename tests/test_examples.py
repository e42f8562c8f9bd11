"""The twelve names that open the API page have references, and examples that run."""

import doctest
import operator
import re
from pathlib import Path

import pytest

import mne_harmoni as mh

PAGE = (Path(__file__).parents[1] / "doc/api.rst").read_text()
FIRST = re.search(r":toctree: generated\n\n(.*?)\n\n", PAGE, re.S)[1].split()


def test_there_are_twelve_and_each_cites_a_paper():
    assert len(FIRST) == 12
    for name in FIRST:
        references = operator.attrgetter(name)(mh).__doc__.partition("References\n")[2]
        assert re.search("doi:|arXiv:", references), name


def test_every_public_name_is_on_the_page():
    modules = mh, mh.stats, mh.viz, mh.simulation, mh.datasets, mh.decoding
    listed = set(re.findall(r"\w+", PAGE))
    assert not [name for one in modules for name in one.__all__ if name not in listed]


def test_no_docstring_lacks_a_shared_entry():
    modules = mh, mh.stats, mh.viz, mh.simulation, mh.datasets, mh.decoding
    things = [getattr(module, name) for module in modules for name in module.__all__]
    things += [m for one in things if isinstance(one, type) for m in vars(one).values()]
    assert not [one for one in things if "%(" in str(one.__doc__)]


@pytest.mark.slow
@pytest.mark.parametrize("name", FIRST)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = operator.attrgetter(name)(mh).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 2
    assert not failed
