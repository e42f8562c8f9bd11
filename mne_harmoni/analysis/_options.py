"""The settings of an analysis: its options, its head and any model."""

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
from ..sources._fitted import name_of, part_of, require_all_sources


@dataclass(frozen=True)
class Protocol:
    """What a study settles for its recordings. None leaves a choice to the data."""

    #: The band that people are compared in, if each has their own to report.
    band: Band | None = None
    #: The channels that too many of the people lack.
    left_out: tuple[str, ...] = ()
    #: Whether EEG goes to the template's labels, and else to its average reference.
    on_template: bool | None = None
    averaged: bool | None = None


@dataclass(frozen=True)
class Options:
    """The arguments of ``analyze``, but for the data and the part of them."""

    fundamental: Fundamental
    n: int
    correction: str
    sensors: bool
    inverse_method: str
    lambda2: float
    spacing: str
    #: Once they are checked, tuples of names, types and positions.
    picks: Any
    exclude: Any
    screen: bool
    #: The band that is reported, if it is not the harmonic's own.
    band: Band | None
    #: The head: MNE's objects, or in a study their files. Networks are of labels if
    #: there is an inverse.
    inverse: Any = None
    labels: Any = None
    forward: Any = None
    subjects_dir: FilePath | None = None
    #: The sources of the fundamental, if they are fitted already.
    model: HarmonicSources | None = None
    protocol: Protocol = Protocol()

    @property
    def seeks_peak(self) -> bool:
        """Whether the fundamental is a peak of the data, and no band that was given."""
        return self.fundamental == "auto" or bool(channels_in(self.fundamental))

    def checked(self) -> Self:
        """Return the options in their plain form, or name the one that is wrong."""
        n, band = check_whole(advice("n", "-n"), self.n, 2), self.fundamental
        name_of(self.correction, list(CORRECTIONS))
        check_option("inverse_method", self.inverse_method, INVERSE_METHODS)
        check_option("spacing", self.spacing, SPACINGS)
        if names := channels_in(band):
            band = tuple(map(str, names))
        elif isinstance(band, str):
            check_named(band)
        else:
            band = harmonic_bands(check_band(flag("fundamental"), band), [n])[1]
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
        model = self.model and part_of(self.model, band)
        require_all_sources(model, "An analysis")
        return replace(
            self,
            fundamental=band,
            n=n,
            sensors=bool(self.sensors),
            lambda2=check_positive(flag("lambda2"), self.lambda2),
            picks=picks,
            exclude=exclude,
            screen=bool(self.screen),
            model=model,
        )


def band_in(bands: Bands, n: int) -> Band | None:
    """Return the band that the argument ``bands`` gives for the harmonic."""
    return given_bands(bands, [n]).get(n)


def flag(name: str) -> str:
    """Return an argument's name, or in the command its flag."""
    return advice(name, f"--{name}")


def _channels(name: str, given: Any) -> tuple[str | int, ...]:
    """Return names, types and positions as a tuple."""
    given = [given] if isinstance(given, Integral) else given
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(
            int(one) if isinstance(one, Integral) else str(one) for one in given
        )
    return words(name, given)


def words(name: str, given: str | Sequence[str] | None) -> tuple[str, ...]:
    """Return none, one or several names as a tuple."""
    if given is None or isinstance(given, str):
        return () if given is None else (given,)
    try:
        return tuple(map(str, given))
    except TypeError:
        raise TypeError(
            f"{name} must be a name or a list of names; got {given!r}."
        ) from None
