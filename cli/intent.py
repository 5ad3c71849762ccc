"""Finds what was meant by a command line that did not parse. It is shown, and never run."""

import argparse
import difflib
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_JOINED_ADDRESSES = re.compile(r"(?<=\d),(?=[^,=]+:\d)")
_KEY = re.compile(r"[A-Za-z0-9+/]{43}=")
_ELSEWHERE_CALLED = {"--latency": "--deadline-ms", "--mtu": "--max-packet"}
_WITH_UNIT = re.compile(r"([\d.,]+) ?ms")


class Intent(NamedTuple):
    mistake: str
    words: list[str]
    """The command line, with every mistake that is known mended."""


def holds_a_key(words: Sequence[str]) -> bool:
    """Such a command line must not be shown."""
    return any(_KEY.fullmatch(word.removeprefix("--key=")) for word in words)


def find_intent(parser: argparse.ArgumentParser, words: Sequence[str]) -> Intent | None:
    mistakes: list[str] = []
    mended = list(_mend(parser, list(words), mistakes))
    return Intent(mistakes[0], mended) if mistakes else None


def closest(word: str, choices: Sequence[str]) -> str | None:
    """The only one that it begins, or else one that is spelt much like it."""
    begun = [choice for choice in choices if choice.startswith(word)]
    alike = begun if begun else difflib.get_close_matches(word, choices, 1, cutoff=0.8)
    return alike[0] if len(alike) == 1 else None


def _mend(parser: argparse.ArgumentParser, words: list[str], mistakes: list[str]) -> Iterator[str]:
    options = parser._option_string_actions
    positionals = [action for action in parser._actions if not action.option_strings]
    file_options = [name for name in ("--trace", "--input", "--output") if name in options]
    while words:
        word = words.pop(0)
        if not word.startswith("--"):
            yield from _mend_bare(word, len(positionals), file_options[:1], mistakes)
            continue
        name, has_value, value = word.partition("=")
        if name not in options and (
            meant := closest(_ELSEWHERE_CALLED.get(name, name), list(options))
        ):
            mistakes.append(f"there is no option {name}")
            name = meant
        if name not in options or options[name].nargs == 0 or not (has_value or words):
            yield name + has_value + value
            yield from [words.pop(0)] if name not in options and words and not has_value else ()
        else:
            yield from _mend_value(
                options[name], name, value if has_value else words.pop(0), mistakes
            )


def _mend_bare(
    word: str, positionals: int, file_option: Sequence[str], mistakes: list[str]
) -> list[str]:
    if positionals > 1 and word.count(",") == positionals - 1:
        mistakes.append("these numbers are parted by spaces")
        return word.split(",")
    if file_option and not positionals and (os.path.exists(word) or re.search(r"\.[a-z]", word)):
        mistakes.append(f"a file goes after {file_option[0]}")
        return [*file_option, word]
    return [word]


def _mend_value(action: argparse.Action, name: str, value: str, mistakes: list[str]) -> list[str]:
    if name.endswith("-ms") and (number := _WITH_UNIT.fullmatch(value)):
        mistakes.append(f"{name} takes a plain number")
        value = number[1]
    addresses = _JOINED_ADDRESSES.split(value)
    if len(addresses) > 1 and isinstance(action, argparse._AppendAction):
        mistakes.append(f"{name} takes one address at a time")
        return [word for address in addresses for word in (name, address)]
    return [name, value]
