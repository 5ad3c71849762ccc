"""Which BURSTLINE_* variables count, and which of them an error names."""

import re

import pytest
from burstline.cli.commands import destination
from burstline.cli.main import main
from burstline.cli.parser import Parser

ENDS = {"LISTEN": "127.0.0.1:9", "FORWARD": "127.0.0.1:7", "JSON": "1"}


def parsed(**variables):
    parser = Parser()
    destination.add_arguments(parser)
    parser.add_argument("--page-port")
    environment = {f"BURSTLINE_{name}": value for name, value in (ENDS | variables).items()}
    return parser.parse_with_environment([], environment)


@pytest.mark.parametrize(
    "variables",
    [
        {"NAME": "", "DSCP": "", "INSECURE": "", "KEY_FILE": ""},
        {"NAME": "/eager_hopper/burstline"},
        {"PAGE_PORT": "tcp://192.0.2.1:8080"},
    ],
)
def test_what_is_empty_or_describes_a_linked_container_is_unset(variables):
    assert parsed(**variables) == parsed()


def test_what_only_resembles_a_link_counts():
    args = parsed(NAME="/studio/left", KEY_FILE="/etc/burstline", PAGE_PORT="80")
    assert (args.name, args.key_file.name, args.page_port) == (b"/studio/left", "burstline", "80")


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"DSCP": "64"}, ["DSCP"]),
        ({"DELIVER": "soon"}, ["DELIVER"]),
        ({"CONTROL": "perhaps"}, ["CONTROL"]),
        ({"NAME": "studio"}, ["NAME"]),
        ({"KEY_FILE": "/absent/key"}, ["KEY_FILE"]),
        ({"FORWARD": "127.0.0.1:9"}, ["LISTEN", "FORWARD"]),
    ],
)
def test_an_error_names_the_variables_that_it_is_about(variables, named, monkeypatch, capsys):
    for name, value in (ENDS | variables).items():
        monkeypatch.setenv(f"BURSTLINE_{name}", value)
    assert main(["destination"]) == 2
    assert re.findall(r"BURSTLINE_(\w+)", capsys.readouterr().err) == named


def test_a_bad_value_on_the_command_line_is_not_laid_to_a_variable(monkeypatch, capsys):
    monkeypatch.setenv("BURSTLINE_LISTEN", "127.0.0.1:9")
    assert main(["destination", "--dscp", "64"]) == 2
    assert "BURSTLINE" not in capsys.readouterr().err
