"""The manual's examples run, its links resolve, and it covers the public names."""

import re
from pathlib import Path

import pytest

import fastdsm as fd
from docs.tools import diagrams, transcripts

ROOT = Path(__file__).resolve().parents[1]
README, REFERENCE = ROOT / "README.md", ROOT / "docs" / "python.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S)


def links_of(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose_of(page)) if "://" not in link]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), flags=re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [README, REFERENCE, ROOT / "docs" / "grid.md"], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"^```python\n(.*?)^```", text_of(page), flags=re.M | re.S)
    assert examples
    names = {}
    for number, example in enumerate(examples, 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), names)
    assert names["plan"].converged


@pytest.mark.parametrize("page", transcripts.PAGES)
def test_a_lesson_prints_what_its_page_shows(page, tmp_path, monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    shown, found = text_of(ROOT / "docs" / page), transcripts.rerun(page, tmp_path, {})
    hint = "If the change is meant, `make pictures` brings the page up to date."
    assert transcripts.comparable(found) == transcripts.comparable(shown), hint


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    broken = []
    for link in links_of(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", text_of(README), flags=re.M)
    assert {ROOT / link for link in listed} >= set(PAGES[1:])


@pytest.mark.parametrize("name", fd.__all__)
def test_a_public_name_imports_and_is_documented(name):
    assert getattr(fd, name).__doc__
    assert re.search(rf"`fd\.{name}\b", prose_of(REFERENCE))


def test_every_status_is_documented():
    assert not [status for status in fd.Status if f"`{status}`" not in prose_of(REFERENCE)]


def test_the_picture_of_the_layers_describes_each_of_them():
    drawn = {text.get_text() for text in diagrams.layers().axes[0].texts}
    assert drawn >= set(diagrams.JOBS.values())
