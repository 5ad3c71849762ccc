"""An option that is given twice is refused, unless repeating it means something."""

import importlib

import pytest
from burstline import UsageError
from burstline.cli.main import main
from burstline.cli.parser import Parser

ENDS = "--listen 127.0.0.1:9 --forward 127.0.0.1:7"


def parser_of(command):
    parser = Parser()
    importlib.import_module(f"burstline.cli.commands.{command}").add_arguments(parser)
    return parser


@pytest.mark.parametrize(
    ("command", "option"),
    [
        (f"relay {ENDS} --listen 127.0.0.1:8", "--listen"),
        (f"destination {ENDS} --deliver=early --deliver paced", "--deliver"),
        (f"source {ENDS} --code 3,4,12 --code 1,1,2", "--code"),
        (f"proxy {ENDS} --json --json", "--json"),
        ("simulate --seed 0 --seed 1", "--seed"),
    ],
)
def test_it_is_refused_in_one_line(command, option, capsys):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and f"{option} is given twice" in error


def test_some_repeat_on_purpose():
    assert len(parser_of("plan").parse_args(["--trace", "a", "--trace", "b"]).trace) == 2


def test_the_environment_is_not_a_second_time():
    parser, environment = parser_of("relay"), {"BURSTLINE_WORKERS": "2", "BURSTLINE_JSON": "1"}
    for words, workers in (("", 2), ("--workers=3 --json", 3), ("--workers 4", 4)):
        args = parser.parse_with_environment(f"{ENDS} {words}".split(), environment)
        assert (args.workers, args.json, args.insecure) == (workers, True, False)
    with pytest.raises(UsageError, match="twice"):
        parser.parse_with_environment(f"{ENDS} --workers 3 --workers 4".split(), environment)
