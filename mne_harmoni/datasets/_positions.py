"""Check electrodes' positions against their names, and put them on the template."""

import re
from functools import cache, partial
from typing import NamedTuple

import mne
import numpy as np
from mne import Info
from mne.channels import DigMontage
from scipy.linalg import orthogonal_procrustes

from .._data.bipolar import bare
from .._data.objects import has_position
from .._utils.errors import InputError
from .._utils.types import Array, Attrs
from ._anatomy import onto_scalp, shipped
from ._names import places_of, standard_montage

_LARGEST_TURN, _LARGEST_MISFIT, _FLAT = np.radians(35), 0.35, 0.05
FEWEST_NAMED = 6
_NETS, _FEWEST_OF_NET = re.compile(r"GSN|EGI|biosemi\d{3}|easycap-M\d\d"), 16

#: Metres. Digitised heads come this close to the standard positions.
_FITS = 0.015
_ON_SCALP, _FARTHEST = 1e-4, 0.04  # metres between the typical electrode and the scalp


def eeg_channels(info: Info) -> list[Attrs]:
    """Return the entries of ``info["chs"]`` that are EEG, bad ones included."""
    return [info["chs"][i] for i in mne.pick_types(info, eeg=True, exclude=())]


def _places(info: Info) -> dict[str, Array]:
    return {c["ch_name"]: c["loc"][:3] for c in eeg_channels(info) if has_position(c)}


def _numbered(places: dict[str, Array]) -> dict[str, Array]:
    """Spell ``E7``, ``EEG 007`` and ``7`` alike."""
    return {re.sub(r"^e?0*(?=\d)", "", bare(name)): at for name, at in places.items()}


def _net(own: dict[str, Array]) -> tuple[Array, Array] | None:
    """Return some electrodes and their namesakes in a numbered net of MNE's.

    Any electrodes may be called E1, E2 and so on, so the shape must fit too.
    """
    own, fits = _numbered(own), []
    if sum(bool(re.fullmatch(r"[a-h]?\d+", name)) for name in own) < _FEWEST_OF_NET:
        return None
    for name in filter(_NETS.match, mne.channels.get_builtin_montages()):
        layout = _numbered(places_of(name))
        known = [name for name in own if name in layout]
        if len(known) >= max(_FEWEST_OF_NET, len(own) / 2):
            given, usual = (np.array([one[n] for n in known]) for one in (own, layout))
            if is_spread(usual) and _depth(given) >= _FLAT:
                misfit = np.linalg.norm(_by_names(given, given, usual) - usual)
                size = np.linalg.norm(usual - usual.mean(axis=0))
                fits.append((misfit / size, given, usual))
    if not fits:
        return None
    misfit, given, usual = min(fits, key=lambda fit: fit[0])
    return (given, usual) if misfit < _LARGEST_MISFIT else None


def on_its_net(info: Info) -> DigMontage | None:
    """Return the positions, turned as one onto their net's layout, if they have one."""
    if (net := _net(own := _places(info))) is None:
        return None
    points = _by_names(np.array(list(own.values())), *net)
    places = dict(zip(own, points, strict=True))
    return mne.channels.make_dig_montage(places, coord_frame="head")


def contradiction(info: Info) -> str | None:
    """Say what is wrong with the EEG's positions, if anything is."""
    own, standard = _places(info), standard_montage().get_positions()["ch_pos"]
    known = [name for name in own if name in standard]
    if len(known) >= max(FEWEST_NAMED, len(own) / 2):
        given, usual = (np.array([one[n] for n in known]) for one in (own, standard))
    elif net := _net(own):
        given, usual = net
    else:
        is_flat = len(own) >= 16 and _depth(list(own.values())) < _FLAT
        return "lie in one plane" if is_flat else None
    if not is_spread(usual):
        return None
    if _depth(given) < _FLAT:
        return "lie in one plane"
    given, usual = (points - points.mean(axis=0) for points in (given, usual))
    size = np.linalg.norm(given) / np.linalg.norm(usual)
    rotation, match = orthogonal_procrustes(given / size, usual)
    if np.linalg.det(rotation) < 0:
        return "are mirrored against their names"
    turn = np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1))
    if turn > _LARGEST_TURN:
        return f"are turned by {np.degrees(turn):.0f} degrees against their names"
    if 1 - (match / np.sum(usual**2)) ** 2 > _LARGEST_MISFIT**2:
        return "do not match their names"
    return None if 0.5 < size < 2 else "are not in metres"


def is_spread(points: Array) -> bool:
    """Tell whether points show every direction, as a strip or a ring does not."""
    return _depth(points) >= 3 * _FLAT


def _depth(points: Array | list[Array]) -> float:
    """Return the extent along the shortest axis over that along the longest."""
    extents = np.linalg.svdvals(np.array(points) - np.mean(points, axis=0))
    return float(extents[-1] / (extents[0] or 1))


class Registered(NamedTuple):
    """Electrodes on the template's scalp."""

    names: list[str]
    #: In head coordinates.
    places: Array
    #: ``"names"`` or ``"shape"`` if they were moved by those.
    by: str = ""
    #: A sentence on how well they fit, unless they are the template's own.
    fit: str = ""
    #: Whether nothing confirms their places.
    doubtful: bool = False


@cache
def _to_mri() -> mne.transforms.Transform:
    return mne.read_trans(shipped("trans"), verbose=False)


@cache
def _standard() -> dict[str, Array]:
    """Return the 10-05 positions by lower-case name, in MRI coordinates."""
    montage = standard_montage()
    info = mne.create_info(montage.ch_names, 1000.0, "eeg").set_montage(montage)
    points = mne.transforms.apply_trans(_to_mri(), [c["loc"][:3] for c in info["chs"]])
    return dict(zip(map(str.lower, info.ch_names), points, strict=True))


def _apart(one: Array, other: Array) -> float:
    return float(np.median(np.linalg.norm(one - other, axis=1)))


def _by_names(points: Array, own: Array, usual: Array) -> Array:
    """Move, turn and scale points so that ``own`` come closest to ``usual``."""
    a, b = own - own.mean(axis=0), usual - usual.mean(axis=0)
    turn, match = orthogonal_procrustes(a, b)
    turned = (points - own.mean(axis=0)) @ turn
    return turned * match / np.sum(a**2) + usual.mean(axis=0)


def _sphere(points: Array) -> tuple[Array, float]:
    design = np.c_[2 * points, np.ones(len(points))]
    found = np.linalg.lstsq(design, np.vecdot(points, points))[0]
    return found[:3], float(np.sqrt(found[3] + found[:3] @ found[:3]))


def _by_shape(points: Array) -> Array:
    """Give points the centre and radius of the standard cap."""
    centre, radius = _sphere(points)
    to, size = _sphere(np.array(list(_standard().values())))
    return (points - centre) * size / radius + to


def _fixes_a_cap(points: Array) -> bool:
    return len(points) >= FEWEST_NAMED and is_spread(points)


def registered(names: list[str], given: Array, move: bool = True) -> Registered:
    """Place electrodes by their names, or else by their shape."""
    points = mne.transforms.apply_trans(_to_mri(), given)
    # MNE would take the nearest point of the scalp, which from inside the head can
    # be on the far side of a fold or bunch electrodes together.
    placed = onto_scalp(points)
    if (distance := _apart(placed, points)) > _FARTHEST:
        raise InputError(
            f"The electrodes lie about {distance:.2g} m from the template's scalp. "
            "Positions must be in metres and in head coordinates."
        )

    back = partial(mne.transforms.apply_trans, np.linalg.inv(_to_mri()["trans"]))
    if distance < _ON_SCALP or not move:  # simulations are, and have no other truth
        return Registered(names, back(placed))
    named = np.array([name.lower() in _standard() for name in names])
    why = "have no standard names"
    if named.sum() >= min(len(names) / 2, FEWEST_NAMED):
        usual = np.array([_standard()[n.lower()] for n in np.array(names)[named]])
        target, at, by, how = onto_scalp(usual), placed, "", "lie"
        if _apart(at[named], target) < _ON_SCALP:
            return Registered(names, back(placed))
        if _fixes_a_cap(usual):
            at, by = onto_scalp(_by_names(points, points[named], usual)), "names"
            how = f"were moved by {1000 * _apart(at, placed):.0f} mm, and now lie"
        if (misfit := _apart(at[named], target)) <= _FITS:
            fit = f"{how} a median {1000 * misfit:.0f} mm from their namesakes"
            return Registered(
                names, back(at), by, f"The electrodes {fit} on the template."
            )
        why = "do not fit their names"
    at, by, how = placed, "", "taken as given"
    if net := _net(dict(zip(names, given, strict=True))):  # that undoes any tilt
        points = mne.transforms.apply_trans(_to_mri(), _by_names(given, *net))
    if _fixes_a_cap(points):
        at, by = onto_scalp(_by_shape(points)), "shape"
        how = f"moved by {1000 * _apart(at, placed):.0f} mm to fit the template's shape"
    fit = f"The electrodes {why}, and their positions were {how}."
    return Registered(names, back(at), by, fit, doubtful=True)
