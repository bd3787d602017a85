"""Print files of the library as pages, and link the chapters and the API to them.

``{literate} core/tally.py`` prints that file. In its body, a line ``@ Tally.of`` begins a note
on that definition, and ``@ Tally.of: words`` one on its paragraph that holds those words. An
equation that a note cites gets a link back. ``{source}`` links to a definition or a file. A file
that is linked to but not printed gets a plain listing. An address in `MOVED` is redirected.
"""

import ast
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from docutils import nodes
from docutils.statemachine import StringList
from library_prose import REFERENCE, as_myst, explanation
from library_rows import Row, cut, definitions, first_line
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective, SphinxRole
from sphinx.util.nodes import make_refnode

LOGGER = logging.getLogger(__name__)
PACKAGE = "jacktree"
LISTED: dict[str, str] = {}  # the file on each page that is a plain listing
MOVED = {
    "book/library/forward": "book/library/pieces",
    "book/library/problem": "book/library/estimator",
    "book/library/source/_messages": "book/library/packages",
    "book/library/source/_threads": "book/library/blocks",
    "book/library/source/_values": "book/library/packages",
    "book/library/source/estimation/_default": "book/library/default",
    "book/library/source/model/_region": "book/library/packages",
    "book/library/source/questions/_steady": "book/library/packages",
    "book/library/source/samplers/_kernel_job": "book/library/packages",
    "book/library/source/samplers/_workers": "book/library/blocks",
    "book/reference/tour": "book/library/packages",
}


def read(root: Path, file: str) -> str:
    return Path(root, PACKAGE, file).read_text(encoding="utf-8")


@cache
def contents(root: Path) -> dict[str, dict[str, int]]:
    """For each file of the library, the line of each definition."""
    found = {}
    for path in sorted(Path(root, PACKAGE).rglob("*.py")):
        file = path.relative_to(root / PACKAGE).as_posix()
        tree = ast.parse(read(root, file))
        found[file] = {name: first_line(node) for name, node in definitions(tree)}
    return found


def is_core(file: str) -> bool:
    return file.startswith("core/")


def box(kind: str, *children: nodes.Node) -> nodes.container:
    return nodes.container("", *children, classes=[kind], is_div=True)


class Literate(SphinxDirective):
    required_arguments = 1
    has_content = True

    def run(self) -> list[nodes.Node]:
        [self.file] = self.arguments
        if self.file not in contents(self.env.srcdir):
            raise self.error(f"The library has no file {self.file}.")
        opening, rows = cut(read(self.env.srcdir, self.file))
        notes = self.notes(rows)

        # Sphinx forgets a page's metadata when it reads the page again.
        self.metadata = self.env.metadata[self.env.docname]
        self.metadata |= {"printed": self.file, "cited": {}}
        self.metadata["html_theme.sidebar_secondary.remove"] = ""  # the room is needed

        name = nodes.rubric("", "", nodes.literal(text=f"{PACKAGE}/{self.file}"))
        head = box("literate-head", name, self.parsed("literate-prose", as_myst(opening)))
        body = [self.printed(row, notes.get(k, ""), k) for k, row in enumerate(rows)]
        return [box("literate", head, *body)]

    def notes(self, rows: list[Row]) -> dict[int, str]:
        """The notes, by the number of their row."""
        stray, *parts = re.split(r"(?m)^@ (.+)$", "\n".join(self.content))
        if stray.strip():
            raise self.error("A note begins with a line such as: @ Tally.of")
        notes: dict[int, str] = {}
        for key, note in zip(parts[::2], parts[1::2], strict=True):
            name, _, words = key.partition(": ")
            if words:
                texts = {
                    k: " ".join(r.prose + r.code) for k, r in enumerate(rows) if r.owner == name
                }
                found = [k for k, text in texts.items() if words in text]
            else:
                found = [k for k, row in enumerate(rows) if name in row.names]
            if len(found) == 1:
                notes[found[0]] = f"{notes.get(found[0], '')}\n{note}"
            else:
                message = f"the note '@ {key}' fits {len(found)} places in {self.file}, not one"
                LOGGER.warning(message, location=self.get_location())
        return notes

    def parsed(self, kind: str, text: str) -> nodes.container:
        node = box(kind)
        self.state.nested_parse(StringList(text.split("\n")), self.content_offset, node)
        return node

    def printed(self, row: Row, note: str, number: int) -> nodes.container:
        anchors = row.names or [f"row-{number}"]
        docstring = "\n".join(row.prose)
        text = as_myst(explanation(docstring))
        if REFERENCE.search(docstring):
            module = f"{PACKAGE}.core" if is_core(self.file) else PACKAGE
            text += f"\n\nThe API has more on {{py:obj}}`~{module}.{row.owner}`."
        prose = self.parsed("literate-prose", text)
        if note:
            prose += self.parsed("literate-note", note)
        for link in prose.findall(addnodes.pending_xref):
            if link["reftype"] == "eq":
                self.metadata["cited"].setdefault(link["reftarget"], anchors[0])
        code = "\n".join(row.code).rstrip()
        node = box("literate-row", prose, nodes.literal_block(code, code, language="python"))
        node["ids"] = anchors
        return node


class Source(SphinxRole):
    """{source}`Tally.of` or {source}`core/tally.py`.

    A name is sought in the page's own file, then in the core, and then in any one file.
    """

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        text = nodes.literal(text=self.text, classes=["source"])
        link = addnodes.pending_xref("", text, refdomain="", reftype="source", reftarget=self.text)
        link["refdoc"] = self.env.docname
        self.set_source_info(link)
        return [link], []


def printed_pages(env: BuildEnvironment) -> dict[str, str]:
    """The page of each printed file, in reading order."""
    pages = [page for page in env.collect_relations() if "printed" in env.metadata[page]]
    return {env.metadata[page]["printed"]: page for page in pages}


def link_to(app: Sphinx, origin: str, file: str, name: str, text: nodes.Node) -> nodes.reference:
    """A link to a definition, or with no name to the top of the file."""
    if page := printed_pages(app.env).get(file):
        return make_refnode(app.builder, origin, page, name, text)
    page = f"book/library/source/{file.removesuffix('.py')}"
    LISTED[page] = file
    anchor = name and f"line-{contents(app.srcdir)[file][name]}"
    return make_refnode(app.builder, origin, page, anchor, text)


def resolve_source(
    app: Sphinx, env: BuildEnvironment, node: nodes.Element, text: nodes.Element
) -> nodes.Element | None:
    if node["reftype"] != "source":
        return None
    target = node["reftarget"]
    if target in contents(app.srcdir):
        return link_to(app, node["refdoc"], target, "", text)
    files = [file for file, names in contents(app.srcdir).items() if target in names]
    if (own := env.metadata[node["refdoc"]].get("printed")) in files:
        files = [own]
    elif any(map(is_core, files)):
        files = list(filter(is_core, files))
    if len(files) != 1:
        LOGGER.warning(f"{len(files)} files of the library define {target}, not one", location=node)
        return text
    return link_to(app, node["refdoc"], files[0], target, text)


def mark_sections(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A page that prints a file is wide, so the style sheet must keep its other text narrow."""
    if "printed" in app.env.metadata[page]:
        for section in tree.findall(nodes.section):
            section["classes"].append("beside-literate")


def link_equations(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Under an equation, link to the first note that cites it on each printed page."""
    pages = printed_pages(app.env).values()
    for equation in list(tree.findall(nodes.math_block)):
        line = nodes.paragraph(classes=["literate-back"])
        for printed in pages:
            if anchor := app.env.metadata[printed]["cited"].get(equation.get("label")):
                title = nodes.Text(app.env.titles[printed].astext())
                line += nodes.Text(" · " if line.children else "In the library: ")
                line += make_refnode(app.builder, page, printed, anchor, title)
        if line.children:
            equation.parent.insert(equation.parent.index(equation) + 1, line)


def origins(module: str, name: str) -> Iterator[tuple[str, str]]:
    """The modules that may define a public name, and its name there. A member may be inherited."""
    first, dot, member = name.partition(".")
    thing = getattr(sys.modules[module], first)
    if callable(thing):
        for owner in thing.__mro__ if member else [thing]:
            yield owner.__module__, owner.__name__ + dot + member
    else:
        yield module, name


def file_of(module: str) -> str:
    """The file of one of the library's modules, such as ``core/__init__.py``."""
    path = module.removeprefix(f"{PACKAGE}.").replace(".", "/")
    return f"{path}/__init__.py" if hasattr(sys.modules[module], "__path__") else f"{path}.py"


def link_api(app: Sphinx, tree: nodes.document, page: str) -> None:
    for entry in tree.findall(addnodes.desc_signature):
        if (entry.get("module") or "").partition(".")[0] != PACKAGE:
            continue
        for module, name in origins(entry["module"], entry["fullname"]):
            file = file_of(module)
            if name in contents(app.srcdir).get(file, ()):
                text = nodes.inline(text="[source]", classes=["viewcode-link"])
                entry += link_to(app, page, file, name, text)
                break
        else:
            LOGGER.warning(f"no file of the library defines {entry['fullname']}", location=entry)


def listings(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    for page, file in sorted(LISTED.items()):
        source = read(app.srcdir, file)
        code = app.builder.highlighter.highlight_block(source, "python", linespans="line")
        title = f"{PACKAGE}/{file}"
        body = f'<section class="source-listing"><h1>{title}</h1>{code}</section>'
        yield page, {"title": title, "body": body}, "page.html"


def redirects(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    for old, new in MOVED.items():
        if new in app.env.found_docs and old not in LISTED:
            url = app.builder.get_relative_uri(old, new)
            title = app.env.titles[new].astext()
            context = {
                "title": title,
                "metatags": f'<meta http-equiv="refresh" content="0; url={url}">',
                "body": f'<p>See <a href="{url}">{title}</a>.</p>',
            }
            yield old, context, "page.html"


def restore_homes(app: Sphinx) -> None:
    """A public class names a public module, for pickles. Autodoc needs the one with its source."""
    parts = iter_modules(import_module(PACKAGE).__path__, f"{PACKAGE}.")
    for package in map(import_module, [PACKAGE, *(part.name for part in parts if part.ispkg)]):
        for thing in vars(package).values():
            if isinstance(thing, type) and "_home" in vars(thing):
                thing.__module__ = thing._home


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", restore_homes)
    app.add_directive("literate", Literate)
    app.add_role("source", Source())
    app.connect("missing-reference", resolve_source)
    app.connect("doctree-resolved", mark_sections)
    app.connect("doctree-resolved", link_equations)
    app.connect("doctree-resolved", link_api, priority=1000)  # after the notebooks' copy is made
    app.connect("html-collect-pages", listings)
    app.connect("html-collect-pages", redirects)
