"""What `make docs` adds to MkDocs: the pages that live outside docs/, and formulas as MathML, which needs no script."""

import html
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "data/README.md": "example-data.md",
    "LICENSE": "licence.md",
}
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks")


def _in_site(source, link):
    target = Path(os.path.normpath(Path(source).parent / link)).as_posix()
    return OUTSIDE.get(target, target.removeprefix("docs/"))


def on_files(files, config):
    for source, name in OUTSIDE.items():
        text = LINK.sub(lambda link, source=source: _in_site(source, link[0]), (ROOT / source).read_text("utf-8"))
        files.append(File.generated(config, name, content=text))
    return files


def on_page_content(content, page, **_):
    def rendered(found):
        formula = html.unescape(found[2]).replace(r"\cr", r"\\")
        mathml = convert(formula, display="block" if found[1] == "div" else "inline")
        if unknown := re.findall(r">(\\[A-Za-z]+)<", mathml):
            log.warning("%s: %s cannot be drawn", page.file.src_uri, unknown[0])
        return f'<div style="overflow-x: auto; margin: 1em 0">{mathml}</div>' if found[1] == "div" else mathml

    content = FORMULA.sub(rendered, content)
    if "$$" in content:
        log.warning("%s: a displayed formula needs a blank line before and after it", page.file.src_uri)
    return content
