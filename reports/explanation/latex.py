"""The document as one LaTeX file, for pdfLaTeX, XeLaTeX or LuaLaTeX. It needs only the standard packages."""

import unicodedata
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, fromstring

from markupsafe import Markup

from ...models.formulas.expressions import FUNCTIONS, PIECEWISE
from ..kit.text import printable
from .blocks import Block, Equations, Heading, Paragraph, Pattern, Table, Text
from .maths import flattened

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb,array,graphicx,iftex,longtable}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
%s\fi
\setlength{\parindent}{0pt}
\setlength{\parskip}{1.2ex}
\setcounter{LTchunksize}{1000}  %% Columns then line up on the first run.
%% An equation after a label of width #1. Long ones break at their operators.
\newcommand{\eqline}[3]{{\raggedright\lineskip=1ex\lineskiplimit=1ex\leftskip=\dimexpr#1+4em\relax
  \hspace*{-\dimexpr#1+2em\relax}\makebox[#1][l]{#2}#3\par}}
\begin{document}
"""
_SPECIAL = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "\n": " ",
    "\u00a0": "~",
}
_SYMBOLS = {
    "−": "-", "≤": r"\le", "≥": r"\ge", "·": r"\cdot", "×": r"\times", "∞": r"\infty", "∫": r"\int", "∂": r"\partial",
    "∑": r"\sum", "≠": r"\ne", "𝔼": r"\mathbb{E}", "⌊": r"\lfloor", "⌋": r"\rfloor", "…": r"\dots",
    "→": r"\to", "′": r"{}'", "ℋ": r"\mathcal{H}", "ℒ": r"\mathcal{L}", "ο": "o", "ς": r"\varsigma", "µ": r"\mu",
    "ϕ": r"\phi", "φ": r"\varphi", "ϵ": r"\epsilon", "ε": r"\varepsilon", "ϑ": r"\vartheta",
} | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (rf"\mathrm{{{letter}}}" for letter in "ABEZHIKMNOPTX"), strict=True))  # fmt: skip
_SYMBOLS |= {
    letter: "\\" + spelling(unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA"))
    for letters, spelling in (("αβγδζηθικλμνξπρστυχψω", str.lower), ("ΓΔΘΛΞΠΣΥΦΨΩ", str.capitalize))
    for letter in letters
}
_FUNCTIONS = ("exp", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")
WIDEST_FRACTION = 45
"""In characters. A wider one is set with a slash, so that it can break across lines."""
MAX_CELLS, MAX_LABELS = 120, 45


def document(title: str, blocks: Iterable[Block]) -> str:
    body = "\n\n".join([rf"{{\Large\bfseries\raggedright {escaped(title)}\par}}", *map(_block, blocks)])
    # pdfLaTeX stops at a character that it has no font for. Its code shows where XeLaTeX and a font are needed.
    foreign = sorted({f"{ord(c):04X}" for c in body if not c.isascii()})
    known = [rf"\ifcsname u8:\detokenize{{{chr(int(code, 16))}}}\endcsname\else" for code in foreign]
    fallbacks = (
        rf"  {test}\DeclareUnicodeCharacter{{{c}}}{{[U+{c}]}}\fi" + "\n" for test, c in zip(known, foreign, strict=True)
    )
    return _PREAMBLE % "".join(fallbacks) + body + "\n\\end{document}\n"


def escaped(words: str) -> str:
    """Plain text that stays text."""
    return "".join(
        rf"\ensuremath{{{_SYMBOLS[c]}}}" if c in _SYMBOLS else _SPECIAL.get(c, c) for c in printable(words)
    ).replace("--", "-{}-")


def _text(words: Text, style: str = "") -> str:
    return "".join(
        f"${style}{_line(fromstring(part))}$" if isinstance(part, Markup) else escaped(part).replace("   ", r"\quad ")
        for part in words
    )


def _block(block: Block) -> str:
    match block:
        case Heading(words, level):
            return rf"\{'sub' * (level - 1)}section*{{{_text(words)}}}"
        case Paragraph(words):
            return _text(words)
        case Equations(lines):
            room = max(len(label) for label, _ in lines) * 0.55
            texts = ((escaped(label), _text(words, r"\displaystyle ")) for label, words in lines)
            shown = (rf"\eqline{{{room:.1f}em}}{{{label}}}{{{line}}}" for label, line in texts)
            return "\n".join([r"\nopagebreak", *shown, r"\smallskip"])
        case Table(heads, rows, words):
            # The braces keep a cell that opens with [ or * from being read as an option of the row before.
            head, *body = (" & ".join(f"{{{_text(cell)}}}" for cell in row) + r" \\" for row in (heads, *rows))
            opening = rf"\begin{{longtable}}[l]{{{'l' * words}{'r' * (len(heads) - words)}}}"
            return "\n".join([opening, head + r" \hline", *body, r"\end{longtable}"])
        case Pattern():
            return "\n".join(_pattern(block))


def _pattern(pattern: Pattern) -> Iterator[str]:
    height, width, filled = pattern.cells(MAX_CELLS)
    labelled = max(height, width) <= MAX_LABELS
    left, top = (8, 3) if labelled else (0, 0)
    shape = rf"${len(pattern.rows)} \times {len(pattern.columns)}$"
    yield rf"\bigskip\begin{{minipage}}{{\linewidth}}{escaped(pattern.caption)}, {shape}:\par"
    yield rf"\setlength{{\unitlength}}{{{min(8.0, 420 / max(width + left, height + top)):.2f}pt}}\tiny"
    yield rf"\begin{{picture}}({width + left},{height + top + 1})(-{left},0)"
    yield rf"\put(0,0){{\framebox({width},{height}){{}}}}"
    for i, j in sorted(filled):
        yield rf"\put({j}.1,{height - 1 - i}.1){{\rule{{.8\unitlength}}{{.8\unitlength}}}}"
    if labelled:
        for i, label in enumerate(pattern.rows):
            yield rf"\put(-.4,{height - 1 - i}.5){{\makebox(0,0)[r]{{{escaped(label)}}}}}"
        for j, label in enumerate(pattern.columns):
            yield rf"\put({j}.2,{height}.4){{\rotatebox{{90}}{{{escaped(label)}}}}}"
    yield r"\end{picture}\end{minipage}"


def _size(element: Element) -> int:
    return len("".join(element.itertext()))


def _line(element: Element) -> str:
    """Brackets have fixed sizes, since TeX never breaks a line between \\left and \\right."""
    if element.tag not in ("math", "mrow"):
        return _item(element)
    parts = [_line(child) for child in element]
    tall = any(item.tag == "mfrac" or next(item.itertext(), "") in ("∫", "∑") for item in flattened(element))
    if element.tag == "mrow" and parts[:1] == ["-"]:
        parts[0] = "{-}"  # A sign, which gets less room than a subtraction.
    if len(element) > 2 and element[0].text in ("(", "[") and tall:
        parts[0], parts[-1] = rf"\Bigl{parts[0]}", rf"\Bigr{parts[-1]}"
    return " ".join(parts)


def _item(item: Element) -> str:
    content = item.text or ""
    if item.tag == "mspace":
        return r"\,"
    if item.tag == "mtext":
        return rf"\text{{{escaped(content)}}}"
    if item.tag == "mn" and content.isascii():
        return content.replace(",", "{,}")
    if not len(item):
        return _name(content)
    parts = [_line(child) for child in item]
    if item.tag == "mfrac" and max(map(_size, item)) > WIDEST_FRACTION:
        return rf"\Bigl( {parts[0]} \Bigr) \Big/ \allowbreak \Bigl( {parts[1]} \Bigr)"
    if item.tag in ("mfrac", "msqrt"):
        return f"\\{item.tag[1:]}" + "".join(f"{{{part}}}" for part in parts)
    marks = {"msub": "_", "msup": "^", "msubsup": "_^"}[item.tag]
    base = f"{{{parts[0]}}}" if item[0].tag in ("msub", "msup") else parts[0]
    return base + "".join(f"{mark}{{{part}}}" for mark, part in zip(marks, parts[1:], strict=True))


def _name(content: str) -> str:
    if content in _SYMBOLS:
        return _SYMBOLS[content]
    if content in _FUNCTIONS:
        return f"\\{content}"
    if content in (*FUNCTIONS, *PIECEWISE):
        return rf"\operatorname{{{content}}}"
    if len(content) == 1 and content.isascii() and content != "_":
        return content
    return rf"\text{{\itshape {escaped(content)}}}"
