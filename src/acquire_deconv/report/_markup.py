"""HTML in which every plain string is escaped, so that names from files stay text."""

from collections.abc import Iterable
from html import escape

_VOID = ("img", "meta")


class Html(str):
    """Markup, as opposed to text."""


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. ``class_`` stands for ``class``, and ``http_equiv`` for ``http-equiv``."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    closing = "" if name in _VOID else f"</{name}>"
    return Html(f"<{name}{written}>{joined(children)}{closing}")


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def section(heading: str, *children: str) -> Html:
    return tag("section", tag("h3", heading), *children)


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def side_by_side(left: str, right: str) -> Html:
    return tag("div", left, right, class_="pair")


def table(rows: Iterable[tuple[str, str]]) -> Html:
    return tag("table", *(tag("tr", tag("th", name), tag("td", value)) for name, value in rows))


def dimensions(lengths: Iterable[float]) -> str:
    return " × ".join(str(n) if isinstance(n, int) else f"{n:.3g}" for n in lengths)
