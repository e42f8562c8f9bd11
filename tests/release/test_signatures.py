"""What was released keeps working. Run this file to pin what is new."""

import inspect
import json
from pathlib import Path

import pytest

import mne_harmoni as mh
from mne_harmoni.cli import _parser

PINNED = Path(__file__).with_name("signatures.json")


def public(module=mh, prefix=""):
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from public(thing, f"{name}.")
            continue
        yield prefix + name, thing
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            # scikit-learn adds the set_..._request methods.
            if not key.startswith(("_", "set_")) and (
                inspect.isfunction(member) or isinstance(member, property)
            ):
                yield f"{prefix}{name}.{key}", getattr(member, "fget", member)


def parameters(thing):
    found = inspect.signature(thing).parameters.values()
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in found
    ]


def current():
    return {name: " | ".join(parameters(thing)) for name, thing in public()}


def test_every_signature_is_pinned_and_in_the_manual():
    assert current() == json.loads(PINNED.read_text()), "run this file as a script"
    manual = (
        (PINNED.parents[2] / "doc/api.rst").read_text().replace("stats.", "").split()
    )
    assert not [name for name in current() if not set(name.split(".")) & set(manual)]


def test_pinned_calls_still_work():
    now = current()
    for name, pinned in json.loads(PINNED.read_text()).items():
        old, new = (text.split(" | ") for text in (pinned, now[name]))
        # An argument may gain a default.
        new = [p.partition("=")[0] if p.partition("=")[0] in old else p for p in new]
        positional = [p for p in old if not p.startswith("*")]
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in p for p in set(new) - set(old)), name


@pytest.mark.parametrize(
    "line",
    [
        "demo --out d",
        "run a --out d --correction spatial --picks meg --exclude A1 --no-screen "
        "--design t --compare group --levels a b --covariates age --conditions x y "
        "--no-report --pool",
        "run a b --out d --fundamental 8 12 -n 3 --correction strict --inverse i "
        "--forward f --annot l --sensors --method dSPM --lambda2 0.1 --spacing oct5 "
        "--overwrite --jobs 2 --scheduler s",
    ],
)
def test_released_flags_still_parse(line):
    assert _parser().parse_args(line.split()).out == Path("d")


if __name__ == "__main__":
    test_pinned_calls_still_work()
    PINNED.write_text(json.dumps(current(), indent=1, sort_keys=True) + "\n")
