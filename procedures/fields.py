"""PyMeasure parameters that take values as people type them, and name themselves when they refuse one."""

from collections.abc import Callable
from typing import Any, TypeVar

from pymeasure.experiment import BooleanParameter, ListParameter, Parameter

from labsense.common.numbers import parse_count
from labsense.errors import InputError
from labsense.options.declaration import Kind
from labsense.options.parameters import OPTIONS

ProcedureClass = TypeVar("ProcedureClass", bound=type)

# PyMeasure takes None for a parameter that someone forgot, so this stands for one that is left unset.
UNSET = ""


class Mistyped(str):
    """Text that its run will refuse. An exception on Queue would abort PyQt, perhaps with the light on."""


def _text_box(parameter: "Typed") -> Any:
    from pymeasure.display.inputs import StringInput

    class Box(StringInput):
        def setValue(self, value: Any) -> None:
            self.setText(str(value))

        def value(self) -> Any:
            try:
                return parameter.parse(self.text())
            except InputError:
                return Mistyped(self.text())

    return Box(parameter)


class Typed(Parameter):
    """Has a text box in PyMeasure's windows, whose own box can show only strings."""

    def __init__(self, name: str, default: Any = UNSET, ui_class: Any = _text_box, **more: Any) -> None:
        super().__init__(name, default=default, ui_class=ui_class, **more)

    def convert(self, value: Any) -> Any:
        return value if isinstance(value, Mistyped) else self.parse(value)


class Place(Typed):
    """A name or a path, or what it would load. None gives the default."""

    def parse(self, value: Any) -> Any:
        return self.default if value is None else value


class Count(Typed):
    """Takes `1e6`, which PyMeasure's own integer does not. Empty text leaves it unset."""

    def parse(self, value: Any) -> int | str:
        text = "" if value is None else str(value).strip()
        return parse_count(text, self.name) if text else UNSET


class _Declared(Typed):
    """Takes `0,25`, refuses NaN, keeps every digit and can be unset, unlike PyMeasure's own numbers."""

    def __init__(self, option: str, **more: Any) -> None:
        self.option = option
        declared = OPTIONS[option]
        # PyMeasure's results files know nS and nB by their short names.
        name = declared.about.called if declared.kind is Kind.NUMBER else ""
        default = self.parse(declared.default if declared.about.by_bench else None)
        super().__init__(name or option, default, description=declared.about.help, **more)

    def parse(self, value: Any) -> Any:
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
                parameter: Typed = _Choice(
                    name, ui_class=None, choices=(UNSET,) * option.about.by_bench + option.choices
                )
            elif option.kind is Kind.SWITCH and not option.optional:
                parameter = _Switch(name, ui_class=None)
            else:
                parameter = _Declared(name)
            setattr(procedure, name, parameter)
            # After PyMeasure 0.16 it is a descriptor, which only a class's body tells its name.
            if hasattr(parameter, "__set_name__"):
                parameter.__set_name__(procedure, name)
        return procedure

    return add
