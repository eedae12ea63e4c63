"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import contextlib
import ctypes.util
import re
import shlex
import shutil
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import ratestbed
from ratestbed.bench.file import BenchFile
from ratestbed.calibration.plan import SweepPlan
from ratestbed.files.tomlfile import load_toml
from ratestbed.loop.plan import ExperimentPlan
from ratestbed.twin.room import Room

ROOT = Path(__file__).parents[2]
PAGES = [
    ROOT / "README.md",
    *(page for name in ("docs", "calibration", "firmware") for page in sorted((ROOT / name).rglob("*.md"))),
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"```(sh|python|toml)\n", text_of(page))],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, tmp_path, need):
    if "served_twin" in text_of(page):
        need(ctypes.util.find_library("iio"), "libiio")
    for folder in ("sim", "calibration"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("build", "__pycache__")
        )
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
            if "room" in named[1]:
                load_toml(Room, tmp_path / named[1])
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for program, *arguments in filter(
                None, (shlex.split(line, comments=True) for line in code.splitlines())
            ):
                outcome = cli(*arguments)
                assert (program, outcome.code) == ("ratestbed", 0), f"{arguments}: {outcome.err}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def keys_of(annotation):
    with contextlib.suppress(TypeError):
        if issubclass(annotation, BaseModel):
            fields = annotation.model_fields
            return {*fields, *(key for field in fields.values() for key in keys_of(field.annotation))}
    return {key for part in get_args(annotation) for key in keys_of(part)}


@pytest.mark.parametrize("model", [BenchFile, Room, ExperimentPlan, SweepPlan])
def test_every_key_is_in_the_manual(model):
    quoted = " ".join(re.findall(r"`([^`\n]+)`", " ".join(BLOCK.sub("", text_of(page)) for page in PAGES)))
    assert keys_of(model) - set(re.findall(r"\w+", quoted)) == set()


def test_the_public_names_are_listed_and_exist():
    for name in ratestbed.__all__:
        assert getattr(ratestbed, name).__name__ == name
        assert f"`{name}" in text_of(ROOT / "docs/how-to/python.md")
