"""Builds HTML in which text stays text: whatever is not itself built here is escaped."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files


class Html(str):
    """Markup that is safe as it stands."""


Content = str | Iterable["Content"] | None

_VOID = ("meta", "link", "br")


def joined(content: Content) -> Html:
    if isinstance(content, str):
        return content if isinstance(content, Html) else Html(escape(content))
    return Html("".join(map(joined, content or ())))


def tag(name: str, /, *content: Content, **attributes: object) -> Html:
    """`tag("p.note.small", "text", data_node=3)`. Attributes that are None are left out."""
    name, *classes = name.split(".")
    attributes = {"class": " ".join(classes) or None} | attributes
    spelt = "".join(
        f' {key.replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{spelt}>" + ("" if name in _VOID else f"{joined(content)}</{name}>"))


def table(headings: Iterable[str], rows: Iterable[Iterable[Content]]) -> Html:
    head = tag("tr", (tag("th", heading, scope="col") for heading in headings))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("div.scrolls", tag("table", tag("thead", head), tag("tbody", body)))


def chart(before: Content, after: Content = None) -> Html:
    """The frame that chart.js fills, with further controls on either side of its own."""
    keys = (
        ("+", "+", "Zoom in"),
        ("−", "-", "Zoom out"),
        ("←", "PageUp", "Earlier"),
        ("→", "PageDown", "Later"),
    )
    buttons = [tag("button", sign, data_key=key, title=name, aria_label=name) for sign, key, name in keys]
    curves = (("read", "measured"), ("moved", "changed"), ("usual", "expected"))
    legend = tag("p.legend", (tag("span", tag(f"i.key.{look}"), name) for look, name in curves))
    usage = "Chart. The arrow keys read values, plus and minus zoom, and Home shows the whole."
    return tag(
        "figure.chart",
        tag("div.tools", before, buttons, tag("button", "Whole", data_key="Home"), after, legend),
        tag("p.readout", "Point, touch or use the arrow keys for values. Drag to zoom.", aria_live="polite"),
        tag("div.lanes", tabindex=0, role="application", aria_label=usage),
    )


def script_text(package: str, name: str) -> str:
    return (files(package) / name).read_text("utf-8")


def prose(text: str) -> Html:
    """A terminal's summary for a page with no style sheet of ours. Indented lines stay so when they wrap."""
    heading, *lines = text.splitlines()
    item, paragraph = "margin:.2em 0 .2em 3em;text-indent:-1.6em", "margin:.8em 0 .2em"
    rest = (tag("p", line.strip(), style=item if line.startswith(" ") else paragraph) for line in lines)
    return tag("div", tag("p", tag("b", heading), style=paragraph), rest)


def document(title: str, package: str, head: Content, body: Content) -> str:
    """A whole page, styled by the shared sheet and then by that of `package`."""
    styles = (
        Html((files(each) / "style.css").read_text("utf-8")) for each in ("launcher.views.drawing", package)
    )
    head = [
        tag("meta", charset="utf-8"),
        head,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        tag("style", styles),
    ]
    return "<!doctype html>\n" + tag("html", tag("head", head), tag("body", body), lang="en") + "\n"
