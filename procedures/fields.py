"""PyMeasure parameters that take values as people type them, and name themselves when they refuse one."""

from collections.abc import Callable
from typing import Any, TypeVar

from pymeasure.experiment import BooleanParameter, ListParameter, Parameter

from labsense.common.numbers import parse_count
from labsense.options.declaration import Kind
from labsense.options.parameters import OPTIONS

ProcedureClass = TypeVar("ProcedureClass", bound=type)

# PyMeasure takes None for a parameter that someone forgot, so this stands for one that is left unset.
UNSET = ""


class Place(Parameter):
    """A name or a path, or what it would load. None gives the default."""

    def __init__(self, name: str, default: str = UNSET) -> None:
        super().__init__(name, default=default)

    def convert(self, value: Any) -> Any:
        return self.default if value is None else value


class Count(Parameter):
    """Takes `1e6`, which PyMeasure's own integer does not. Empty text leaves it unset."""

    def convert(self, value: Any) -> int | str:
        text = "" if value is None else str(value).strip()
        return parse_count(text, self.name) if text else UNSET


class _Declared(Parameter):
    """Takes `0,25`, refuses NaN, keeps every digit and can be unset, unlike PyMeasure's own numbers."""

    def __init__(self, option: str, **more: Any) -> None:
        self.option = option
        declared = OPTIONS[option]
        # PyMeasure's results files know nS and nB by their short names.
        name = declared.about.called if declared.kind is Kind.NUMBER else ""
        super().__init__(name or option, default=self.convert(None), description=declared.about.help, **more)

    def convert(self, value: Any) -> Any:
        parsed = OPTIONS[self.option].parse(value)
        return UNSET if parsed is None else str(parsed) if isinstance(parsed, str) else parsed


# PyMeasure's windows choose a check box or a list by these base classes.
class _Switch(_Declared, BooleanParameter):
    pass


class _Choice(_Declared, ListParameter):
    pass


def with_run_options(*names: str) -> Callable[[ProcedureClass], ProcedureClass]:
    """Gives a procedure a parameter for each of these run options."""

    def add(procedure: ProcedureClass) -> ProcedureClass:
        for name in names:
            option = OPTIONS[name]
            if hasattr(procedure, name) and not isinstance(getattr(procedure, name), _Declared):
                raise TypeError(f"run option {name}: {procedure.__name__} uses that name already")
            if option.kind is Kind.CHOICE and not option.optional:
                setattr(procedure, name, _Choice(name, choices=option.choices))
            elif option.kind is Kind.SWITCH and not option.optional:
                setattr(procedure, name, _Switch(name))
            else:
                setattr(procedure, name, _Declared(name))
        return procedure

    return add
