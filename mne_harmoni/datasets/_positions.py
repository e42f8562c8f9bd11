"""Check electrode positions against their names, and register them to the template.

The rules are in doc/methods.rst, "Electrodes".
"""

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

#: Positions contradict their names beyond this rotation, or beyond this error relative
#: to the cap's size.
_LARGEST_TURN = np.radians(35)
_LARGEST_MISFIT = 0.35
#: Positions lie in one plane if their ``_depth`` is under this.
_FLAT = 0.05
#: The fewest electrodes with standard names that can align a cap.
FEWEST_NAMED = 6
#: MNE's montages with numbered electrodes, and the fewest that identify such a net.
_NETS = re.compile(r"GSN|EGI|biosemi\d{3}|easycap-M\d\d")
_FEWEST_OF_NET = 16

#: Metres. Digitised heads come this close to the standard positions.
_FITS = 0.015
#: Median distances from the scalp in metres: electrodes lie on it within the first, and
#: are refused beyond the second.
_ON_SCALP = 1e-4
_FARTHEST = 0.04


def eeg_channels(info: Info) -> list[Attrs]:
    """Return the entries of ``info["chs"]`` that are EEG, bad ones included."""
    return [info["chs"][i] for i in mne.pick_types(info, eeg=True, exclude=())]


def _places(info: Info) -> dict[str, Array]:
    """Return the positions of the EEG channels that have a position, by name."""
    return {
        channel["ch_name"]: channel["loc"][:3]
        for channel in eeg_channels(info)
        if has_position(channel)
    }


def _numbered(places: dict[str, Array]) -> dict[str, Array]:
    """Rename the electrodes so that ``E7``, ``EEG 007`` and ``7`` are all ``"7"``."""
    return {
        re.sub(r"^e?0*(?=\d)", "", bare(name)): position
        for name, position in places.items()
    }


def _net(positions: dict[str, Array]) -> tuple[Array, Array] | None:
    """Match electrodes to the best-fitting of MNE's numbered nets.

    Return their given positions and their positions in the net, each of shape
    (n_matched, 3), or None if no net fits. Any electrodes may be called E1, E2 and so
    on, so the shape must fit as well as the names.
    """
    positions = _numbered(positions)
    fits = []
    if (
        sum(bool(re.fullmatch(r"[a-h]?\d+", name)) for name in positions)
        < _FEWEST_OF_NET
    ):
        return None
    for net_name in filter(_NETS.match, mne.channels.get_builtin_montages()):
        layout = _numbered(places_of(net_name))
        known = [name for name in positions if name in layout]
        if len(known) >= max(_FEWEST_OF_NET, len(positions) / 2):
            given = np.array([positions[name] for name in known])
            expected = np.array([layout[name] for name in known])
            if is_spread(expected) and _depth(given) >= _FLAT:
                misfit = np.linalg.norm(_by_names(given, given, expected) - expected)
                size = np.linalg.norm(expected - expected.mean(axis=0))
                fits.append((misfit / size, given, expected))
    if not fits:
        return None
    misfit, given, expected = min(fits, key=lambda fit: fit[0])
    return (given, expected) if misfit < _LARGEST_MISFIT else None


def on_its_net(info: Info) -> DigMontage | None:
    """Return a montage of the positions aligned to their net; None without a net."""
    positions = _places(info)
    net = _net(positions)
    if net is None:
        return None
    points = _by_names(np.array(list(positions.values())), *net)
    places = dict(zip(positions, points, strict=True))
    return mne.channels.make_dig_montage(places, coord_frame="head")


def contradiction(info: Info) -> str | None:
    """Say what is wrong with the EEG's positions, or return None if nothing is.

    The text completes the sentence "The EEG's positions ...".
    """
    positions = _places(info)
    standard = standard_montage().get_positions()["ch_pos"]
    known = [name for name in positions if name in standard]
    if len(known) >= max(FEWEST_NAMED, len(positions) / 2):
        given = np.array([positions[name] for name in known])
        usual = np.array([standard[name] for name in known])
    else:
        net = _net(positions)
        if net is None:
            is_flat = len(positions) >= 16 and _depth(list(positions.values())) < _FLAT
            return "lie in one plane" if is_flat else None
        given, usual = net
    if not is_spread(usual):
        return None
    if _depth(given) < _FLAT:
        return "lie in one plane"
    given = given - given.mean(axis=0)
    usual = usual - usual.mean(axis=0)
    size = np.linalg.norm(given) / np.linalg.norm(usual)
    rotation, match = orthogonal_procrustes(given / size, usual)
    if np.linalg.det(rotation) < 0:
        return "are mirrored against their names"
    turn = np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1))
    if turn > _LARGEST_TURN:
        return f"are turned by {np.degrees(turn):.0f} degrees against their names"
    # The share of the positions' variance that the best rotation and scale leave.
    if 1 - (match / np.sum(usual**2)) ** 2 > _LARGEST_MISFIT**2:
        return "do not match their names"
    return None if 0.5 < size < 2 else "are not in metres"


def is_spread(points: Array) -> bool:
    """Tell whether points extend in all three dimensions, unlike a strip or a ring."""
    return _depth(points) >= 3 * _FLAT


def _depth(points: Array | list[Array]) -> float:
    """Return the extent along the shortest axis over that along the longest."""
    extents = np.linalg.svdvals(np.array(points) - np.mean(points, axis=0))
    return float(extents[-1] / (extents[0] or 1))


class Registered(NamedTuple):
    """Electrodes on the template's scalp."""

    names: list[str]
    #: The positions (n_electrodes, 3), in head coordinates and metres.
    places: Array
    #: What they were aligned by: ``"names"``, ``"shape"``, or ``""`` if not moved.
    by: str = ""
    #: A sentence on how well they fit, unless they are the template's own.
    fit: str = ""
    #: Whether nothing confirms their places.
    doubtful: bool = False


@cache
def _to_mri() -> mne.transforms.Transform:
    """Return the template's transform from head to MRI coordinates."""
    return mne.read_trans(shipped("trans"), verbose=False)


@cache
def _standard() -> dict[str, Array]:
    """Return the 10-05 positions by lower-case name, in MRI coordinates."""
    montage = standard_montage()
    info = mne.create_info(montage.ch_names, 1000.0, "eeg").set_montage(montage)
    points = mne.transforms.apply_trans(
        _to_mri(), [channel["loc"][:3] for channel in info["chs"]]
    )
    return dict(zip(map(str.lower, info.ch_names), points, strict=True))


def _apart(first: Array, second: Array) -> float:
    """Return the median distance between corresponding points."""
    return float(np.median(np.linalg.norm(first - second, axis=1)))


def _by_names(points: Array, anchors: Array, targets: Array) -> Array:
    """Shift, rotate and scale points, so that ``anchors`` best match ``targets``."""
    centred_anchors = anchors - anchors.mean(axis=0)
    centred_targets = targets - targets.mean(axis=0)
    rotation, match = orthogonal_procrustes(centred_anchors, centred_targets)
    turned = (points - anchors.mean(axis=0)) @ rotation
    return turned * match / np.sum(centred_anchors**2) + targets.mean(axis=0)


def _sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius of the least-squares sphere through points."""
    # |p|^2 = 2 p.centre + (radius^2 - |centre|^2) is linear in its four unknowns.
    design = np.c_[2 * points, np.ones(len(points))]
    solution = np.linalg.lstsq(design, np.vecdot(points, points))[0]
    return solution[:3], float(np.sqrt(solution[3] + solution[:3] @ solution[:3]))


def _by_shape(points: Array) -> Array:
    """Give points the centre and radius of the standard cap."""
    centre, radius = _sphere(points)
    standard_centre, standard_radius = _sphere(np.array(list(_standard().values())))
    return (points - centre) * standard_radius / radius + standard_centre


def _fixes_a_cap(points: Array) -> bool:
    """Tell whether points are numerous and spread enough to align a whole cap."""
    return len(points) >= FEWEST_NAMED and is_spread(points)


def registered(names: list[str], given: Array, move: bool = True) -> Registered:
    """Put electrodes on the template's scalp, aligned by their names or their shape.

    ``given`` has the shape (n_electrodes, 3), in head coordinates and metres. With
    ``move=False`` the positions are only projected onto the scalp.
    """
    points = mne.transforms.apply_trans(_to_mri(), given)
    # MNE would take the nearest point of the scalp, which from inside the head can
    # be on the far side of a fold or bunch electrodes together.
    projected = onto_scalp(points)
    distance = _apart(projected, points)
    if distance > _FARTHEST:
        raise InputError(
            f"The electrodes lie about {distance:.2g} m from the template's scalp. "
            "Positions must be in metres and in head coordinates."
        )

    to_head = partial(mne.transforms.apply_trans, np.linalg.inv(_to_mri()["trans"]))
    # Simulated electrodes already lie on the scalp, at their true positions.
    if distance < _ON_SCALP or not move:
        return Registered(names, to_head(projected))
    named = np.array([name.lower() in _standard() for name in names])
    reason = "have no standard names"
    if named.sum() >= min(len(names) / 2, FEWEST_NAMED):
        usual = np.array([_standard()[name.lower()] for name in np.array(names)[named]])
        target = onto_scalp(usual)
        aligned = projected
        aligned_by = ""
        action = "lie"
        if _apart(aligned[named], target) < _ON_SCALP:
            return Registered(names, to_head(projected))
        if _fixes_a_cap(usual):
            aligned = onto_scalp(_by_names(points, points[named], usual))
            aligned_by = "names"
            action = (
                f"were moved by {1000 * _apart(aligned, projected):.0f} mm, and now lie"
            )
        misfit = _apart(aligned[named], target)
        if misfit <= _FITS:
            fit = f"{action} a median {1000 * misfit:.0f} mm from their namesakes"
            return Registered(
                names,
                to_head(aligned),
                aligned_by,
                f"The electrodes {fit} on the template.",
            )
        reason = "do not fit their names"
    aligned = projected
    aligned_by = ""
    action = "taken as given"
    net = _net(dict(zip(names, given, strict=True)))
    if net:  # aligning to the net's layout undoes any tilt
        points = mne.transforms.apply_trans(_to_mri(), _by_names(given, *net))
    if _fixes_a_cap(points):
        aligned = onto_scalp(_by_shape(points))
        aligned_by = "shape"
        shift = _apart(aligned, projected)
        action = f"moved by {1000 * shift:.0f} mm to fit the template's shape"
    fit = f"The electrodes {reason}, and their positions were {action}."
    return Registered(names, to_head(aligned), aligned_by, fit, doubtful=True)
