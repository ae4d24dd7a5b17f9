"""What a step of the check found."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    subject: str  # a table of the bench file
    step: str
    status: Literal["ok", "note", "failed"]
    detail: str
    advice: str = ""
