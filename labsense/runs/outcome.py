"""What the result of every job says, whatever else it holds."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

COMPLETE = ("finished", "limited")  # the statuses that leave nothing to resume


@dataclass(frozen=True, kw_only=True, repr=False)
class Outcome:
    """The fields are keys of `--json`, which `Result` describes."""

    status: str
    message: str = ""
    probes: int = 0
    alarms: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    record: Path | None = None

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"record": None if self.record is None else str(self.record)}

    def doubts(self) -> list[str]:
        """Each alarm and warning as a line, but for one that is the message."""
        kept = (each for each in self.warnings if each != self.message)
        return [f"{'ALARM' if each in self.alarms else 'Warning'}: {each}" for each in kept]
