"""Lead fields of forward models."""

from typing import Any

import mne


def check_forward(forward: Any) -> None:
    """Require a forward model."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}."
        )


def fixed_lead_field(forward: Any) -> Any:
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
