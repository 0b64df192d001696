"""The manual's commands and code run, in order, in an empty folder.

A block with a file name after its language is saved under that name first.
"""

import re
import shlex
from pathlib import Path

import pytest
import typer.main

import planner
import sim
from planner.common import limits
from sim.cli.app import app
from sim.scenario.schema import json_schema
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = [
    page for page in PAGES if re.search(r"^```python|^codedflow ", page.read_text(), re.MULTILINE)
]
KEY_PAGES = ("scenarios", "topologies", "generators")


def text_of(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_commands_and_code_run(codedflow, capsys, page):
    names = {}
    for language, file_name, body in BLOCK.findall(page.read_text()):
        if file_name:
            Path(file_name).write_text(body)
        elif language == "python":
            exec(body, names)
        for line in body.splitlines() if language == "sh" else ():
            if line.startswith("codedflow "):
                stated = re.search(r"# exit status (\d)", line)
                ran = codedflow(*shlex.split(line, comments=True)[1:])
                assert ran.status == (int(stated[1]) if stated else 0), (line, ran.out, ran.err)


def test_the_readme_shows_what_a_run_prints(codedflow):
    shown = next(body for kind, _, body in BLOCK.findall(PAGES[0].read_text()) if kind == "text")
    assert set(shown.splitlines()) <= set(codedflow("run", "butterfly").out.splitlines())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_reference_pages_are_complete():
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        assert all(f"`{word}" in text_of("commands") for word in (f"codedflow {name}", *flags))
    schema = json_schema()
    for part in (schema, *schema["$defs"].values()):
        for key in set(part.get("properties", ())) - {
            "$schema",
            "planning",
            "coding",
            "simulation",
        }:
            assert re.search(rf"[`.]{key}[`:]", "".join(map(text_of, KEY_PAGES))), key
    for package in (planner, sim):
        assert all(
            f"`{name}`" in text_of("api") and getattr(package, name) for name in package.__all__
        )
    for name, value in vars(limits).items():
        assert not name.startswith("MAX_") or "BYTES" in name or f"{value:,}" in text_of("limits")
