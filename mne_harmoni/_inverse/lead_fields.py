"""Lead fields of forward models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne

from .._utils.checks import listing
from .._utils.types import Array

if TYPE_CHECKING:
    from mne import Forward, Info, SourceEstimate


def check_forward(forward: Forward) -> None:
    """Require a forward model."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}."
        )


def fixed_lead_field(forward: Forward) -> SourceEstimate:
    """Return each source's field along its normal, as an estimate over channels."""
    check_forward(forward)
    if forward["src"].kind != "surface":
        raise ValueError(
            "forward must have a cortical surface as its source space, because the "
            f"sources lie along its normals; got a {forward['src'].kind} one."
        )
    fixed = mne.convert_forward_solution(forward, force_fixed=True, verbose=False)
    vertices = [part["vertno"] for part in fixed["src"]]
    subject = fixed["src"][0].get("subject_his_id")
    return mne.SourceEstimate(fixed["sol"]["data"].T, vertices, 0, 1, subject)


def lead_field(
    forward: Forward, info: Info, names: Sequence[str], normal: bool = True
) -> Array:
    """Return the fields (n_channels, n_dipoles) as the data's channels see them.

    ``normal`` turns sources on a surface along its normals.
    """
    if missing := [name for name in names if name not in forward.ch_names]:
        raise ValueError(f"forward lacks the channels {listing(missing)}.")
    on_surface = normal and forward["src"].kind == "surface"
    gain = fixed_lead_field(forward).data.T if on_surface else forward["sol"]["data"]
    shared = [name for name in info.ch_names if name in forward.ch_names]
    gain = gain[[forward.ch_names.index(name) for name in shared]].astype(float)
    if applied := [proj for proj in info["projs"] if proj["active"]]:
        plain = mne.create_info(shared, 1.0, info.get_channel_types(shared))
        plain["bads"] = [name for name in info["bads"] if name in shared]
        fields = mne.io.RawArray(gain, plain, verbose=False).add_proj(
            applied, verbose=False
        )
        gain = fields.apply_proj(verbose=False).get_data()
    return gain[[shared.index(name) for name in names]]
