"""Self-contained HTML pages: no scripts, nothing fetched, and every value escaped."""

import base64
from functools import cache
from typing import TYPE_CHECKING, Any

from windfatigue import __version__, charts

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure


def render(template: str, **values: Any) -> str:
    """Fill a file of templates/. One that extends page.html takes `title` and `simulated`."""
    return _environment().get_template(template).render(version=__version__, **values)


def _embedded(figure: "Figure") -> str:
    return "data:image/png;base64," + base64.b64encode(charts.png(figure)).decode()


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("windfatigue"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    return environment
