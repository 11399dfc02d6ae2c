"""The templates, and the libraries that a page needs, as text to put inside it."""

import base64
import re
from functools import cache
from importlib.resources import files

import jinja2

from rsugis.output import palette, wording


def render(template: str, **values: object) -> str:
    """Fill a template. Values are escaped, and are never read as templates themselves."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rsugis.output.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"palette": palette, "words": wording, "source": _source}
    return environment


def map_head() -> str:
    """Leaflet, jQuery (which folium's popups use) and our own map code, with no link to anything."""
    leaflet = files("xstatic.pkg.leaflet") / "data"

    def image(name: str) -> str:
        return "data:image/png;base64," + base64.b64encode((leaflet / "images" / name).read_bytes()).decode()

    scripts = (leaflet / "leaflet.js", files("xstatic.pkg.jquery") / "data" / "jquery.min.js")
    style = (leaflet / "leaflet.css").read_text("utf-8")
    return render(
        "map_head.html",
        libraries=[re.sub(r"//# sourceMappingURL=\S+", "", script.read_text("utf-8")) for script in scripts],
        leaflet_css=re.sub(r"images/([\w-]+\.png)", lambda found: image(found[1]), style),
        image=image,
    )


def _source(name: str) -> str:
    return (files("rsugis.output.web") / "templates" / name).read_text("utf-8")
