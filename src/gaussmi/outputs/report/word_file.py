"""The report's first screen, tables and methods paragraph as a Word file."""

from collections.abc import Iterable
from datetime import datetime
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Inches, Pt

from gaussmi.core.atomic import replacing
from gaussmi.outputs.report.page import Bullets, Grid, Named, Page, Part, Picture, Screen, Text

AUTHOR = "gaussmi"  # by which a file is known for one of ours
TEXT_WIDTH = 6.7  # inches, on A4 paper with margins of 2 cm
DOTS_PER_INCH = 200
CHARACTERS_IN_A_LINE = 98  # of table text, in a wide font
NARROWEST_LABEL = 14  # characters
WIDEST_TEXT = 38  # characters of a cell that its column makes room for; a longer one wraps


def _plain(cell: str | Named) -> str:
    """Return text without backquotes, or the control characters that XML cannot hold."""
    text = cell if isinstance(cell, str) else cell.words + (f" ({cell.note})" if cell.note else "")
    return "".join(character if character.isprintable() else " " for character in text if character != "`")


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _rule(row: Any, side: str) -> None:
    """Draw a line along a row. As in a journal, a table has only those round its header, and one at its foot."""
    for cell in row.cells:
        properties = cell._tc.get_or_add_tcPr()
        if (borders := properties.find(qn("w:tcBorders"))) is None:
            properties.append(borders := _element("tcBorders"))
        borders.append(_element(side, val="single", sz="6", color="000000"))


def _widths(texts: list[list[str]], n_labels: int) -> list[float]:
    """Share the page among the columns by their longest cells. If it is too narrow, the labels wrap first."""
    needs: list[float] = []
    for header, *cells in zip(*texts, strict=True):
        longest_word = max(map(len, header.split()), default=0)
        needs.append(3 + max(longest_word + 1, len(header) // 3, min(max(map(len, cells), default=0), WIDEST_TEXT)))
    excess = sum(needs) - CHARACTERS_IN_A_LINE
    if excess > 0 and n_labels:
        kept = max(1 - excess / sum(needs[:n_labels]), 0.5)
        needs = [max(need * kept, min(need, NARROWEST_LABEL)) for need in needs[:n_labels]] + needs[n_labels:]
    return [TEXT_WIDTH * need / sum(needs) for need in needs]


def _add_table(document: Any, grid: Grid) -> None:
    if grid.caption:
        document.add_paragraph(_plain(grid.caption), "Caption").paragraph_format.keep_with_next = True
    texts = [[_plain(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = _widths(texts, grid.labels)
    table = document.add_table(len(texts), len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Inches(width)
    for r, (row, own) in enumerate(zip(table.rows, texts, strict=True)):
        for c, (cell, text) in enumerate(zip(row.cells, own, strict=True)):
            cell.width = Inches(widths[c])
            paragraph = cell.paragraphs[0]
            paragraph.style = "Table text"
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if c < grid.labels else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.keep_with_next = r < len(texts) - 1
            paragraph.add_run(text).bold = r == 0
    table.rows[0]._tr.get_or_add_trPr().append(_element("tblHeader"))  # repeated on each page
    for row, side in ((table.rows[0], "top"), (table.rows[0], "bottom"), (table.rows[-1], "bottom")):
        _rule(row, side)
    document.add_paragraph(style="Table text")


def _add_picture(document: Any, picture: Picture) -> None:
    image = BytesIO()
    picture.figure.savefig(image, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    document.add_picture(image, width=Inches(min(picture.figure.get_figwidth(), TEXT_WIDTH)))
    document.paragraphs[-1].paragraph_format.keep_with_next = True
    document.add_paragraph(_plain(picture.caption), "Caption")


def _add(document: Any, parts: Iterable[Part]) -> None:
    """Add all but what is folded away, which stays in report.html."""
    for part in parts:
        match part:
            case Text(text, "heading"):
                document.add_heading(_plain(text), 2)
            case Text(text, style) if style != "screen":
                document.add_paragraph(_plain(text))
            case Bullets(items, title):
                if title:
                    document.add_heading(title, 2)
                for item in items:
                    document.add_paragraph(_plain(item), "List Bullet")
            case Grid():
                _add_table(document, part)
            case Picture():
                _add_picture(document, part)
            case Screen(inner, picture):
                _add(document, [*inner, picture])


def _blank_document(title: str) -> Any:
    document = docx.Document()
    section = document.sections[0]
    section.page_width, section.page_height = Cm(21), Cm(29.7)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Cm(2)
    document.styles["Normal"].font.size = Pt(10)
    style = document.styles.add_style("Table text", 1)
    style.font.size = Pt(8.5)
    style.paragraph_format.space_after = Pt(2)
    style.paragraph_format.line_spacing = 1
    properties = document.core_properties
    properties.title, properties.author, properties.comments = title[:250], AUTHOR, ""
    properties.created = properties.modified = datetime(2000, 1, 1)  # so that equal results give equal bytes
    return document


def is_ours(path: Path) -> bool:
    """Return whether gaussmi wrote this Word file, and nobody has saved it since."""
    try:
        properties = docx.Document(str(path)).core_properties
    except Exception:  # python-docx has an error of its own for each way in which a file is no document
        return False
    return bool(properties.author == AUTHOR and not properties.last_modified_by and properties.revision <= 1)


def write_word_file(path: Path, page: Page) -> None:
    document = _blank_document(_plain(page.title))
    document.add_heading(_plain(page.title), 0)
    _add(document, [Text(page.lead)] if page.lead else [])
    _add(document, page.opening)
    for title, parts in page.sections:
        document.add_heading(title, 1)
        _add(document, parts)
    content = BytesIO()
    document.save(content)
    with replacing(path) as temporary, ZipFile(content) as dated, ZipFile(temporary, "w") as undated:
        for name in dated.namelist():
            undated.writestr(ZipInfo(name), dated.read(name), ZIP_DEFLATED)
