"""MkDocs hooks: add the pages that live outside docs/, and the reference from the docstrings."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import fastdsm
from fastdsm.model.schema import declared

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.txt",
}
# Each page of the reference, by a pattern for the full names that it holds. The first match wins.
REFERENCE = {
    "Errors": r"errors|overloads",
    "Solving": r"\.api\.|Options|Progress|\.(settle|worst_case)$",
    "Results": r"Schedule|\.(plan|solution|settlement|solvers)\.",
    "Fleet and market": r"\.model\.",
    "Files and workflows": r"",
}
FIRST = ("Fleet", "Market", "solve", "Plan", "plan_day", "InputError")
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
    sections = {title: [] for title in REFERENCE}
    for name in sorted(fastdsm.__all__, key=lambda name: (name not in FIRST, name[0].isupper())):
        if not inspect.ismodule(value := getattr(fastdsm, name)):
            path = f"{value.__module__}.{name}"
            title = next(title for title, pattern in REFERENCE.items() if re.search(pattern, path))
            sections[title].append(_entry("fd", name, value))
    for title in SUBPACKAGES:
        module = getattr(fastdsm, title)
        entries = (_entry(f"fd.{title}", name, getattr(module, name)) for name in module.__all__)
        sections[title.capitalize()] = [inspect.getdoc(module), *entries]
    return {
        f"api/{title.lower().replace(' ', '-')}.md": "\n\n".join([f"# {title}", *entries])
        for title, entries in sections.items()
    }


def _entry(prefix, name, value):
    options = {"heading": f"{prefix}.{name}", "toc_label": name}
    after = ""
    # mkdocstrings reads the source, in which it does not know a `record` for a dataclass.
    if inspect.isclass(value) and "@record(" in inspect.getsource(value):
        options |= {"members": "false", "inherited_members": "false"}
        after = _arguments(name, value)
    lines = "".join(f"\n      {key}: {setting}" for key, setting in options.items())
    return f"::: {value.__module__}.{value.__qualname__}\n    options:{lines}\n\n{after}"


def _arguments(name, record):
    """Return a record's signature, and what its fields declare."""
    signature = inspect.signature(record)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    arguments = str(inspect.Signature(plain))[1:-1].replace(", ", ",\n    ")
    fields = (
        f"- **`{field.name}`**{field.unit and f' ({field.unit})'} – {field.text}."
        for field in declared(record).values()
        if "Attributes:" not in record.__doc__
    )
    return f"```python\n{name}(\n    {arguments},\n)\n```\n\n" + "\n".join(fields)
