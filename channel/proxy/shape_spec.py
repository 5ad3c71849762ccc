"""Capacities and varying delays as people write them. Every number carries its unit."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from ... import UsageError
from .capacity import Capacity, ConstantRate, Opportunities, ShiftedCapacity, SteppedRate
from .delay import RecordedDelay, ShiftedDelay, SteppedDelay, VaryingDelay
from .phase import split_phase

CAPACITY_FORMS = """\
  none
  10mbit                   a constant rate, in kbit, mbit or gbit a second
  steps:10mbit:5s,2mbit:1s  each rate for so long, over and over
  trace:FILE               a Mahimahi recording"""

DELAY_FORMS = """\
  none
  steps:0ms:5s,60ms:2s     each delay for so long, over and over
  trace:FILE,UNIT,10ms     a recording of one delay a line, in ns, us, ms or s, 10 ms apart"""

_BYTES_A_SECOND = {"kbit": 1e3 / 8, "mbit": 1e6 / 8, "gbit": 1e9 / 8}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_QUANTITY = re.compile(r"(\d{1,12}(?:\.\d{1,12})?) ?([a-z]+)", re.ASCII)
_SLOWEST, _FASTEST = _BYTES_A_SECOND["kbit"], 100 * _BYTES_A_SECOND["gbit"]


def parse_capacity(spec: str, files: bool = False) -> Capacity | None:
    """Without `files`, a spec may name none."""
    phase, spec = split_phase(spec)
    capacity = _capacity(spec, files)
    if phase and isinstance(capacity, SteppedRate | Opportunities):
        return ShiftedCapacity(capacity, phase)
    return capacity


def parse_delay(spec: str) -> VaryingDelay | None:
    phase, spec = split_phase(spec)
    delay = _delay(spec)
    return ShiftedDelay(delay, phase) if phase and delay else delay


def _capacity(spec: str, files: bool) -> Capacity | None:
    name, _, rest = spec.partition(":")
    if name == "none" and not rest:
        return None
    if name == "trace" and rest:
        if not files:
            raise UsageError("a recording cannot be used here; give a rate such as 2mbit")
        from ..recordings.series import read_opportunities  # its package loads numpy

        return Opportunities(read_opportunities(Path(rest)))
    try:
        if name != "steps":
            return ConstantRate(_quantity(spec, _BYTES_A_SECOND, _SLOWEST, _FASTEST))
        rates, lengths = _steps(rest, lambda text: _quantity(text, _BYTES_A_SECOND, 0, _FASTEST))
        if max(rates) < _SLOWEST:
            raise ValueError
        return SteppedRate(rates, lengths)
    except ValueError:
        raise UsageError(
            f"{spec!r} is not a capacity from 1kbit to 100gbit; write one like these: "
            "none, 10mbit, steps:10mbit:5s,2mbit:1s, trace:FILE"
        ) from None


def _delay(spec: str) -> VaryingDelay | None:
    name, _, rest = spec.partition(":")
    if name == "none" and not rest:
        return None
    try:
        if name == "steps":
            return SteppedDelay(*_steps(rest, lambda text: _quantity(text, _SECONDS, 0, 60)))
        path, unit, interval = rest.rsplit(",", 2)
        if name != "trace" or not path or unit.strip() not in _SECONDS:
            raise ValueError
        seconds_apart = _length(interval)
    except ValueError:
        raise UsageError(
            f"{spec!r} is not a varying delay; write it like steps:0ms:5s,60ms:2s, or like "
            "trace:FILE,ns,10ms with the file's unit (ns, us, ms or s) and the time between lines"
        ) from None
    from ..recordings.series import read_delays

    return RecordedDelay(read_delays(Path(path), _SECONDS[unit.strip()]), seconds_apart)


def _steps(text: str, value_of: Callable[[str], float]) -> tuple[list[float], list[float]]:
    steps = [step.split(":") for step in text.split(",")]
    return [value_of(value) for value, _ in steps], [_length(length) for _, length in steps]


def _length(text: str) -> float:
    return _quantity(text, _SECONDS, 1e-5, 86_400)


def _quantity(text: str, units: Mapping[str, float], least: float, most: float) -> float:
    found = _QUANTITY.fullmatch(text.strip().lower())
    if found is None or found[2] not in units:
        raise ValueError
    value = float(found[1]) * units[found[2]]
    if not least <= value <= most:
        raise ValueError
    return value
