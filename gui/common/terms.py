"""Messages name commands and flags, for the terminal. The window names its own controls in their place."""

import re

from labsense.options.parameters import Parameters

_CONTROLS = (
    (r"run labsense calibrate, and give its file with --calibration", "press Calibrate in the Bench panel"),
    (r"Run labsense calibrate --empty-holder", "Tick Empty holder in the Bench panel, and calibrate"),
    (r"([Rr])un `?labsense calibrate`?", r"\1un Calibrate in the Bench panel"),
    (r"`?labsense resume`? goes on", "Resume goes on"),
    (r"`?(labsense check )?--open-shutters`?", "Check the light"),
    (r"`?labsense check`?(?! --)", "Check instruments"),
    (r"`?labsense align`?", "Align"),
    (r"give the bench file with --bench", "choose the bench file in Setup"),
    (r"--sim\b", "Other"),
    (r"--nb\b", "Background nB"),
    (r"--ns\b", "Signal nS"),
)
_FLAG = re.compile(r"(?<![\w/\\.-])--(no-)?([a-z][a-z-]*[a-z])(?![\w/\\])")


def in_window_terms(message: str) -> str:
    for pattern, control in _CONTROLS:
        message = re.sub(r"(?<![\w/\\.-])" + pattern, control, message)
    return _FLAG.sub(_field, message)


def _field(flag: re.Match[str]) -> str:
    name = flag[2].replace("-", "_")
    if not hasattr(Parameters, name):
        return flag[0]
    return f"“{flag[2].replace('-', ' ').capitalize()}”{' off' if flag[1] else ''} in Setup"
