"""Give a public function the keywords of its command: signature, defaults and documentation."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

from hep_pileup._options.record import REQUIRED, Option

_P = ParamSpec("_P")
_R = TypeVar("_R")


def takes(options: Iterable[Option]) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Spell out a function's ``**keywords``. It then gets each of them, with its default."""
    declared = list(options)

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        own = inspect.signature(function)
        parameters = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
        signature = own.replace(parameters=parameters + [_parameter(each) for each in declared])

        @functools.wraps(function)
        def call(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
            try:
                bound = signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            bound.apply_defaults()
            return function(*bound.args, **bound.kwargs)

        call.__dict__["__signature__"] = signature
        return lists(declared)(call)

    return decorate


def lists(options: Iterable[Option]) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Add the options, with their help, to the end of a function's docstring."""
    lines = ["", "", "Other Parameters", "----------------"]
    for each in options:
        lines += [each.key, textwrap.indent(textwrap.fill(f"{each.help}.", 84), "    ")]

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        function.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n".join(lines)
        return function

    return decorate


def _parameter(option: Option) -> inspect.Parameter:
    default = inspect.Parameter.empty if option.default is REQUIRED else option.default
    return inspect.Parameter(option.key, inspect.Parameter.KEYWORD_ONLY, default=default)
