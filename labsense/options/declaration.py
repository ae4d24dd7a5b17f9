"""How a run option is declared, read from text, checked and documented. `Parameters` holds the declarations.

pydantic is imported at the first check, so that the command line's help does not wait for it.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields
from enum import Enum, StrEnum, auto
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args, get_origin

from labsense.common.numbers import parse_count, parse_number
from labsense.errors import InputError
from labsense.physics.receivers import Receiver, receivers_that

if TYPE_CHECKING:
    from pydantic import TypeAdapter

ON, OFF, AS_NEEDED = "on", "off", "as the bench needs"
_SWITCH_WORDS = {ON: True, "true": True, OFF: False, "false": False}
_MAX_TEXT = 100_000
Documented = TypeVar("Documented")

_PLACEHOLDER = re.compile(r"^\{options: ([\w\s,]+)\}$", re.MULTILINE)


class OptionGroup(StrEnum):
    """Where the window's form shows an option."""

    MEASUREMENT = "Measurement"
    RECORD = "Record"
    ADVANCED = "Advanced"


class Kind(Enum):
    SWITCH = auto()
    CHOICE = auto()
    COUNT = auto()
    NUMBER = auto()
    TEXT = auto()


@dataclass(frozen=True)
class About:
    """What an option's type and default leave unsaid."""

    label: str
    help: str
    group: OptionGroup = OptionGroup.MEASUREMENT
    within: tuple[float, float] | None = None  # every number needs it
    above: bool = False  # whether the lower end is itself refused
    choices: tuple[str, ...] = ()
    when_unset: str = ""  # what None means; every option that can be None needs it
    # With any other receiver it has no effect, and a switch that is on is refused.
    applies: Callable[[Receiver], bool] = lambda receiver: True
    called: str = ""  # its flag, if not its name. The flag of a switch that is on by default turns it off
    by_bench: bool = False  # whether a bench's [defaults] replace its own


@dataclass(frozen=True)
class RunOption:
    name: str
    type: type
    optional: bool
    default: Any
    about: About

    def __post_init__(self) -> None:
        about, is_number = self.about, self.type in (int, float)
        for broken, rule in (
            (not is_number and not issubclass(self.type, bool | str), "must be a bool, int, float or str"),
            (self.default is MISSING, "needs a default"),
            (is_number != (about.within is not None), "needs `within` if, and only if, it is a number"),
            (self.optional != bool(about.when_unset), "needs `when_unset` if, and only if, it can be None"),
            (self.optional and self.default is not None, "can be None, so that must be its default"),
            (self.default is True and not about.called, "is on by default, so needs `called` for its flag"),
        ):
            if broken:
                raise TypeError(f"run option {self.name}: {rule}")

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(map(str, self.type)) if issubclass(self.type, StrEnum) else self.about.choices

    @property
    def kind(self) -> Kind:
        kinds: dict[type, Kind] = {bool: Kind.SWITCH, int: Kind.COUNT, float: Kind.NUMBER}
        return Kind.CHOICE if self.choices else kinds.get(self.type, Kind.TEXT)

    @property
    def flag(self) -> str:
        """Its name on the command line, without the dashes."""
        return self.about.called or self.name.replace("_", "-")

    @property
    def allowed(self) -> str:
        """The values that it takes, to follow "must be"."""
        if self.about.within:
            low, high = (f"{end:,}" if self.type is int else f"{end:g}" for end in self.about.within)
            return f"above {low} and at most {high}" if self.about.above else f"from {low} to {high}"
        if self.kind is Kind.TEXT:
            return f"text of at most {_MAX_TEXT:,} characters"
        return f"one of {', '.join(self.choices or ('True', 'False'))}"

    @property
    def only_for(self) -> str:
        """The receivers to which it applies, or nothing if that is all of them."""
        return "" if all(map(self.about.applies, Receiver)) else receivers_that(self.about.applies)

    @property
    def default_text(self) -> str:
        return self.text(self.default)

    @property
    def unsaid(self) -> Any:
        """Its value where the user says nothing, and the bench is not yet known."""
        return None if self.about.by_bench else self.default

    @property
    def when_unsaid(self) -> str:
        """What None stands for, if it can be that."""
        return f"the bench's, or {self.default_text}" if self.about.by_bench else self.about.when_unset

    def text(self, value: Any) -> str:
        """A value as one would type it."""
        if isinstance(value, bool):
            return ON if value else OFF
        return "" if value is None else str(value)

    def parse(self, typed: Any, name: str = "") -> Any:
        """A value from text such as `0,25`, `1e6` or `Off`. Empty text leaves it unsaid."""
        name, text = name or self.name, "" if typed is None else str(typed).strip()
        if self.kind is Kind.TEXT and typed is not None:
            return self.check(typed, name)
        if not text:
            return self.unsaid
        if self.kind in (Kind.COUNT, Kind.NUMBER):
            typed = (parse_count if self.kind is Kind.COUNT else parse_number)(text, name)
        elif self.kind is Kind.SWITCH:
            typed = None if text == AS_NEEDED else _SWITCH_WORDS.get(text.lower(), typed)
        return self.check(typed, name)

    def check(self, value: Any, name: str = "") -> Any:
        """The value in its plain type, or InputError under `name`, which defaults to the option's."""
        from pydantic import ValidationError

        if value is None and self.optional:
            return None
        try:
            return self.type(self._validator.validate_python(value))
        except ValidationError as error:
            problem = error.errors()[0]["type"]
        wanted = {"int_from_float": "a whole number", "value_error": "a number"}.get(problem, self.allowed)
        given = f"{value:.15g}" if isinstance(value, float) else repr(value)
        given = given if len(given) <= 60 else f"{given[:57]}..."
        raise InputError(f"{name or self.name}: must be {wanted}, not {given}")

    @cached_property
    def _validator(self) -> "TypeAdapter[Any]":
        from typing import Literal

        from pydantic import BeforeValidator, Field, InstanceOf, TypeAdapter

        rule: Any
        if self.about.within:
            low, high = self.about.within
            bounds = Field(gt=low, le=high) if self.about.above else Field(ge=low, le=high)
            rule = Annotated[self.type, bounds, BeforeValidator(_real)]
        elif self.kind is Kind.SWITCH:
            rule = Annotated[bool, Field(strict=True), BeforeValidator(_plain_switch)]
        elif self.kind is Kind.CHOICE:
            rule = Annotated[Literal[self.choices], BeforeValidator(_lower_case)]
        else:  # pydantic's own str refuses the undecodable bytes that a command line can hold
            rule = Annotated[InstanceOf[str], Field(max_length=_MAX_TEXT)]
        return TypeAdapter(rule)


def declared_in(parameters: type) -> dict[str, RunOption]:
    """The options of a dataclass whose every field is `Annotated[type, About(...)]`."""
    options = {}
    for field in fields(parameters):
        hint, about = get_args(field.type)[:2] if get_origin(field.type) is Annotated else (None, None)
        if not isinstance(about, About):
            raise TypeError(f"run option {field.name}: declare it as Annotated[type, About(label, help)]")
        types = get_args(hint) or (hint,)
        options[field.name] = RunOption(field.name, types[0], type(None) in types, field.default, about)
    return options


def _real(value: Any) -> Any:
    """pydantic would take True and "3" for numbers."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError
    return value if isinstance(value, int) else float(value)


def _plain_switch(value: Any) -> Any:
    """0, 1 and NumPy's bool are switches too. Text is not, since "no" is true in Python."""
    return bool(value) if getattr(value, "ndim", 0) == 0 and value in (0, 1) else value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def with_options(target: Documented, options: Mapping[str, RunOption]) -> Documented:
    """Puts numpydoc entries in place of each line such as `{options: chop, keep}` or `{options: all}`."""

    def entries(found: re.Match[str]) -> str:
        names = list(options) if found[1] == "all" else re.findall(r"\w+", found[1])
        return "\n".join(_entry(options[name]) for name in names)

    if target.__doc__:  # python -OO drops them
        target.__doc__ = _PLACEHOLDER.sub(entries, inspect.cleandoc(target.__doc__))
    return target


def _entry(option: RunOption) -> str:
    kind = f"{{{', '.join(map(repr, option.choices))}}}" if option.choices else option.type.__name__
    default = str(option.default) if option.kind is Kind.CHOICE else option.default
    sentences = [
        option.about.help,
        option.about.within and f"It is {option.allowed}.",
        option.only_for and f"It applies to {option.only_for}.",
        option.optional and f"Default: {option.about.when_unset}.",
    ]
    words = textwrap.fill(" ".join(each for each in sentences if isinstance(each, str) and each), 100)
    heading = f"{option.name} : {kind}, {'optional' if option.optional else f'default {default!r}'}"
    return f"{heading}\n{textwrap.indent(words, '    ')}"
