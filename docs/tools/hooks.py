"""MkDocs hooks: add the pages that live outside docs/, and the reference from the docstrings."""

import importlib
import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.txt",
}
# Each page of the reference, by the modules whose public names it holds. The first match wins.
REFERENCE = {
    "Errors": ("errors",),
    "Results": ("plan", "model.solution", "model.settlement", "solvers.worst_case"),
    "Fleet and market": ("model",),
    "Solving": ("api", "solvers"),
    "Files and workflows": ("",),
}
SUBPACKAGES = ("scenarios", "cluster", "paper")


def on_files(files, config):
    pages = {page: _from_root(name) for name, page in OUTSIDE.items()} | _reference()
    for page, content in pages.items():
        files.append(File.generated(config, page, content=content))
    for example in sorted(ROOT.glob("examples/*.*")):
        language = example.suffix[1:]
        content = f"# {example.name}\n\n````{language}\n{example.read_text('utf-8')}````\n"
        files.append(File.generated(config, f"examples/{example.name}.md", content=content))
    return files


def on_page_markdown(markdown, **_):
    """Point the links that leave docs/ at the pages made above."""
    for name, page in OUTSIDE.items():
        markdown = markdown.replace(f"](../{name}", f"]({page}")
    return re.sub(r"\]\(\.\./(examples/[^)]+)\)", r"](\1.md)", markdown)


def _from_root(name):
    """Return a file of the top folder, with its links as seen from docs/."""
    text = (ROOT / name).read_text("utf-8")
    return re.sub(r"\]\((?!#|\w+://)", "](../", text).replace("](../docs/", "](")


def _reference():
    package = importlib.import_module("fastdsm")
    sections = {title: [] for title in REFERENCE}
    for name in package.__all__:
        if not inspect.ismodule(value := getattr(package, name)):
            module = value.__module__.removeprefix("fastdsm.")
            title = next(title for title, starts in REFERENCE.items() if module.startswith(starts))
            sections[title].append(_entry("fd", name, value))
    for title in SUBPACKAGES:
        module = getattr(package, title)
        entries = (_entry(f"fd.{title}", name, getattr(module, name)) for name in module.__all__)
        sections[title.capitalize()] = [inspect.getdoc(module), *entries]
    return {
        f"api/{title.lower().replace(' ', '-')}.md": "\n\n".join([f"# {title}", *entries])
        for title, entries in sections.items()
    }


def _entry(prefix, name, value):
    options = f"heading: {prefix}.{name}\n      toc_label: {name}"
    return f"::: {value.__module__}.{value.__qualname__}\n    options:\n      {options}"
