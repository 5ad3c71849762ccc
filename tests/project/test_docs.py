"""The docs' commands and links are real."""

import importlib
import re
import shlex
from pathlib import Path

import pytest
from burstline.cli.parser import Parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_every_command_parses():
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    commands = re.findall(r"^burstline (\w.*)", "".join(blocks).replace("\\\n", ""), re.MULTILINE)
    assert len(commands) > 15
    for command in commands:
        name, *words = shlex.split(command.partition(" > ")[0].removesuffix("&"), comments=True)
        parser = Parser()
        importlib.import_module(f"burstline.cli.commands.{name}").add_arguments(parser)
        parser.parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, heading in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not heading or heading in anchors(target), f"{name}#{heading}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}
