"""Why a sample cannot be fitted. The caller knows its options, and adds what to do."""

from hep_pileup._errors import DataError


class FitError(DataError):
    """The pileup cannot be fitted."""


class TailWasCut(FitError):
    """The multiplicity distribution stops while it is still high."""


class NoTail(FitError):
    """The single collisions do not end within the range."""


class WrongStart(FitError):
    """No pileup explains the events from the given start of the tail on."""


class SurvivalAtLimit(FitError):
    """The tail asks for a greater loss than it can tell."""


class BandWasCut(FitError):
    """The events stop at the edge of the band."""


class NoBand(FitError):
    """The band is too wide, or cannot be found."""
