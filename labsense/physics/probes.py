"""The kinds of light and of detection. They need no NumPy, so the command line's help can use them."""

from enum import StrEnum


class Probe(StrEnum):
    """The light sent to the sample."""

    NONE = "none"
    COHERENT = "coherent"
    TWIN_BEAM = "twin-beam"
    FOCK = "fock"


class Detection(StrEnum):
    """What is read for each probe. The return beam is routed to whatever reads it."""

    HOMODYNE = "homodyne"
    BOTH = "both"
    IDLER = "idler"
    RETURN = "return"

    @property
    def counts_idler(self) -> bool:
        return self in (Detection.BOTH, Detection.IDLER)

    @property
    def counts_return(self) -> bool:
        return self in (Detection.BOTH, Detection.RETURN)
