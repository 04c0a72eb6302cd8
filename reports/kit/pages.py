"""HTML pages from the templates in `reports/templates/`. Every value is escaped unless it is `Markup`."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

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
