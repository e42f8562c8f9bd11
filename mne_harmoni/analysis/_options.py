"""The settings of an analysis, and their validation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

from .._data.bands import (
    Bands,
    Fundamental,
    channels_in,
    check_named,
    given_bands,
    harmonic_bands,
)
from .._head.operators import INVERSE_METHODS
from .._utils.checks import check_band, check_option, check_positive, check_whole
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Band, FilePath
from ..connectivity._corrections import CORRECTIONS
from ..datasets._template import SPACINGS
from ..sources import HarmonicSources
from ..sources._fitted import correction_name, part_of, require_all_sources


@dataclass(frozen=True)
class Protocol:
    """Choices that a study fixes for all its recordings.

    A field that is None is decided from each recording's data.
    """

    #: The band in which people are compared, if their reported bands differ.
    band: Band | None = None
    #: The channels that too many of the people lack.
    left_out: tuple[str, ...] = ()
    #: Whether EEG is projected to the template's labels.
    on_template: bool | None = None
    #: Whether EEG that stays on the sensors gets the average reference.
    averaged: bool | None = None


@dataclass(frozen=True)
class Options:
    """The arguments of ``analyze``, except the data, ``condition`` and ``halves``."""

    fundamental: Fundamental
    n: int
    correction: str
    sensors: bool
    inverse_method: str
    lambda2: float
    spacing: str
    #: After ``checked``, both are tuples of channel names, types and indices.
    picks: Any
    exclude: Any
    screen: bool
    #: The band in which power is reported; None for the harmonic's band.
    band: Band | None
    #: The head model, as MNE objects or, in a study, as file paths. The networks' nodes
    #: are labels if there is an inverse operator.
    inverse: Any = None
    labels: Any = None
    forward: Any = None
    subjects_dir: FilePath | None = None
    #: The model that the user has already fitted, if any.
    model: HarmonicSources | None = None
    protocol: Protocol = Protocol()

    @property
    def seeks_peak(self) -> bool:
        """Whether the fundamental is to be found from a spectral peak."""
        return self.fundamental == "auto" or bool(channels_in(self.fundamental))

    def checked(self) -> Self:
        """Validate the options, and return a copy with values of standard types."""
        n = check_whole(advice("n", "-n"), self.n, 2)
        fundamental = self.fundamental
        correction_name(self.correction, list(CORRECTIONS))
        check_option("inverse_method", self.inverse_method, INVERSE_METHODS)
        check_option("spacing", self.spacing, SPACINGS)
        peak_channels = channels_in(fundamental)
        if peak_channels:
            fundamental = tuple(map(str, peak_channels))
        elif isinstance(fundamental, str):
            check_named(fundamental)
        else:
            fundamental = harmonic_bands(
                check_band(flag("fundamental"), fundamental), [n]
            )[1]
        if self.sensors and (self.inverse is not None or self.labels is not None):
            raise InputError(
                f"{flag('sensors')} excludes {flag('inverse')} and {flag('labels')}; "
                "give one or the other."
            )
        picks = _channels("picks", self.picks)
        exclude = _channels("exclude", self.exclude)
        if (picks or exclude) and (self.model or self.inverse is not None):
            raise InputError(
                f"{'A model' if self.model else 'An inverse operator'} chooses its "
                f"channels; give no {flag('picks')} or {flag('exclude')}."
            )
        model = self.model and part_of(self.model, fundamental)
        require_all_sources(model, "An analysis")
        return replace(
            self,
            fundamental=fundamental,
            n=n,
            sensors=bool(self.sensors),
            lambda2=check_positive(flag("lambda2"), self.lambda2),
            picks=picks,
            exclude=exclude,
            screen=bool(self.screen),
            model=model,
        )


def band_in(bands: Bands, n: int) -> Band | None:
    """Return the band that ``bands`` gives for the n-th harmonic, or None."""
    return given_bands(bands, [n]).get(n)


def flag(name: str) -> str:
    """Return an argument's name, or its flag when run from the command line."""
    return advice(name, f"--{name}")


def _channels(name: str, given: Any) -> tuple[str | int, ...]:
    """Return a selection of channel names, types and indices as a tuple."""
    given = [given] if isinstance(given, Integral) else given
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(
            int(channel) if isinstance(channel, Integral) else str(channel)
            for channel in given
        )
    return as_names(name, given)


def as_names(name: str, given: str | Sequence[str] | None) -> tuple[str, ...]:
    """Return None, a name or several names as a tuple; ``name`` is for errors."""
    if given is None or isinstance(given, str):
        return () if given is None else (given,)
    try:
        return tuple(map(str, given))
    except TypeError:
        raise TypeError(
            f"{name} must be a name or a list of names; got {given!r}."
        ) from None
