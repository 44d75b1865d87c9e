"""One HTML file that needs no network: modes to turn and to see swing, or a study's tables and picture."""

import base64
import json
import re
from html import escape
from importlib.resources import files
from typing import Any

from femgrass.base.notebook import as_html
from femgrass.fem.modes import Modes
from femgrass.report.drawing.scene import MOST_MODES, scene
from femgrass.report.mesh import extent
from femgrass.report.notebook import print_result
from femgrass.report.text import Html, printable, say
from femgrass.study.refinement import Study


def modes_page(result: Modes, title: str) -> str:
    from plotly.offline import get_plotlyjs

    with Html(MOST_MODES) as table:
        print_result(result)
        say(extent(result.mesh))
    if not len(result.eigenvalues):
        return _page(title, str(table), "")
    data = json.dumps(scene(result), default=lambda array: base64.b64encode(array.tobytes()).decode())
    scripts = (get_plotlyjs(), f"const scene = {data};", _resource("page.js"))
    return _page(title, str(table), _resource("viewer.html") + "".join(f"<script>{code}</script>" for code in scripts))


def study_page(study: Study, figure: Any, title: str) -> str:
    picture = base64.b64encode(figure._repr_png_()).decode()
    return _page(
        title, str(as_html(study)), f'<img alt="The study in six panels" src="data:image/png;base64,{picture}">'
    )


def _page(title: str, table: str, view: str) -> str:
    parts = {"title": escape(printable(title)), "table": table, "view": view}
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _resource("page.html"))


def _resource(name: str) -> str:
    return files("femgrass.report").joinpath("web", name).read_text("utf-8")
