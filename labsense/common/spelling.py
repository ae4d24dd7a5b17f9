"""Spells out the letters that a console or a pipe in a legacy code page cannot hold, such as θ."""

import codecs
import unicodedata

SPELL = "labsense.spell"  # a value for the `errors` of a stream
_SPELT = {"θ": "theta", "ω": "omega", "π": "pi", "φ": "phi", "±": "+/-", "−": "-", "·": "*", "√": "sqrt"}


def spelt_for(encoding: str, text: str) -> str:
    return text.encode(encoding, SPELL).decode(encoding)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SPELT.get(letter, plain or "?"), error.start + 1


codecs.register_error(SPELL, _spell)
