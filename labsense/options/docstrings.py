"""Fills docstrings with what the run options declare, so that each is described once."""

import inspect
import re
import textwrap
from collections.abc import Mapping
from typing import TypeVar

from labsense.options.declaration import Kind, RunOption

Documented = TypeVar("Documented")

_PLACEHOLDER = re.compile(r"^\{options: ([\w\s,]+)\}$", re.MULTILINE)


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
