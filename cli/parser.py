"""argparse, with one-line errors and a BURSTLINE_* variable behind every option."""

import argparse
import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

from .. import UsageError
from .environment import Inherited, look_up
from .intent import find_intent, holds_a_key

Value = TypeVar("Value")

_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


class _Value(argparse.Action):
    """argparse's own keeps the last of two values, and says nothing."""

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, value: Any, option: str | None = None
    ) -> None:
        if self in parser.taken:
            parser.error(f"{option} is given twice; give it once")
        parser.taken.add(self)
        setattr(namespace, self.dest, self.const if self.nargs == 0 else value)


class _Switch(_Value):
    def __init__(self, default: bool = False, **settings: Any) -> None:
        super().__init__(nargs=0, const=True, default=default, **settings)


class Parser(argparse.ArgumentParser):
    """An option may be repeated only if its action says what that means, as `append` does."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            allow_abbrev=False,
            epilog="Any option can come from the environment: --a-name is BURSTLINE_A_NAME.",
            **settings,
        )
        self.taken: set[argparse.Action] = set()
        self.register("action", None, _Value)
        self.register("action", "store_true", _Switch)

    inherited: Sequence[Inherited] = ()
    """The options that were taken from the environment."""
    left_to_the_source: Sequence[str] = ()
    """Options that people try on every node."""

    def error(self, message: str) -> NoReturn:
        for option, variable, _ in self.inherited:
            message = message.replace(f"argument {option}:", f"{variable}:")
        raise UsageError(f"{message} (see {self.prog} --help)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self.taken.clear()
        return super().parse_known_args(args, namespace)

    def parse_with_environment(
        self, words: Sequence[str], environment: Mapping[str, str]
    ) -> argparse.Namespace:
        """Parse `words`, taking each option that they do not give from the environment."""
        given = {word.partition("=")[0] for word in words}
        more_words: list[str] = []
        inherited: list[Inherited] = []
        self.inherited = inherited
        for action in self._actions:
            if not action.option_strings or action.dest == "help":
                continue
            found = look_up(action.option_strings[-1], environment)
            if found is None or given.intersection(action.option_strings):
                continue
            inherited.append(found)
            option, variable, value = found
            if action.nargs != 0:
                more_words.append(f"{option}={value}")
            elif value.lower() not in _TRUTH:
                raise UsageError(f"{variable} is {value!r}; set it to 1 or 0")
            elif _TRUTH[value.lower()]:
                more_words.append(option)
        try:
            return self.parse_args([*more_words, *words])
        except UsageError:
            if holds_a_key(words):
                raise UsageError(
                    "no option takes the key itself, since ps would show it; "
                    "give --key-file FILE, or put it in BURSTLINE_KEY"
                ) from None
            if misplaced := sorted(given.intersection(self.left_to_the_source)):
                raise UsageError(
                    f"give {misplaced[0]} to the source alone, which tells the other nodes"
                ) from None
            if intent := find_intent(self, words):
                meant = f"{self.prog} {shlex.join(intent.words)}"
                raise UsageError(f"{intent.mistake}; did you mean: {meant}") from None
            raise


def checked(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """An argparse type that keeps the message of the UsageError that `parse` raises."""

    def convert(text: str) -> Value:
        try:
            return parse(text)
        except UsageError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def number(low: float, high: float, what: str = "a number") -> Callable[[str], float]:
    """An argparse type for a number from `low` to `high`. An error calls it `what`."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(
                f"give {what} from {low:g} to {high:.10g}, not {text!r}"
            )
        return value

    return convert


def integer(low: int, high: int) -> Callable[[str], int]:
    """An argparse type for a whole number from `low` to `high`."""

    def convert(text: str) -> int:
        try:
            if low <= int(text) <= high:
                return int(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"give a whole number from {low} to {high}, not {text!r}")

    return convert
