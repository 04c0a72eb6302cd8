"""HTML pages from the templates in `reports/templates/`. Every value is escaped unless it is `Markup`."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ...data.version import VERSION
from .formulas import typeset
from .text import number, quantity, scientific


@cache
def environment() -> Environment:
    """Templates get the filters `number`, `quantity`, `scientific` and `typeset`, and the global `version`."""
    jinja = Environment(
        loader=FileSystemLoader(Path(__file__).parents[1] / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters.update(number=number, quantity=quantity, scientific=scientific, typeset=typeset)
    jinja.globals["version"] = VERSION
    return jinja


def render(template: str, /, **context: Any) -> str:
    """Fill a template. One that extends `base.html` needs a `title`, and fills the block `body`."""
    return environment().get_template(template).render(context)


def embed(image: bytes, description: str) -> Markup:
    """An `<img>` that holds an SVG or PNG image, so that the page needs no other file."""
    kind = "png" if image.startswith(b"\x89PNG") else "svg+xml"
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return Markup('<img src="{}" alt="{}">').format(source, description)
