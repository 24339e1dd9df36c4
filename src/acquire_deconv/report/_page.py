"""Put the chapters into one page, and write it."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from acquire_deconv._version import __version__
from acquire_deconv.io._atomic import atomic
from acquire_deconv.report._chapter import Chapter
from acquire_deconv.report._markup import Html, joined, note, tag
from acquire_deconv.report._methods import CITATION, DOI
from acquire_deconv.report._subject import Subject

_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_page(
    path: Path,
    title: str,
    subjects: Sequence[Subject],
    *,
    warnings: Sequence[str],
    notes: Sequence[str] = (),
    commands: Mapping[str, str],
    overwrite: bool,
) -> list[str]:
    """Write the page, and return any misfit. ``commands`` maps explanations to code."""
    chapters = [Chapter(subject, len(subjects)) for subject in subjects]
    misfits = [
        _about(subject, text)
        for subject, chapter in zip(subjects, chapters, strict=True)
        if (text := chapter.misfit())
    ]
    stops = [
        _about(subject, f"The run did not converge. {subject.result.reason}")
        for subject in subjects
        if not subject.result.converged
    ]
    body = tag(
        "body",
        tag("header", note(f"Restoration report · acquire-deconv {__version__}"), tag("h1", title)),
        _box("Warnings", [*misfits, *stops, *warnings], "warnings")
        or tag("p", "No warnings.", id="fine"),
        _box("Notes", notes, "notes"),
        *(tag("article", chapter.html()) for chapter in chapters),
        tag(
            "footer",
            tag("h3", "Citation"),
            tag("p", f"{CITATION} ", tag("a", f"doi:{DOI}", href=f"https://doi.org/{DOI}")),
            tag("h3", "To repeat this run"),
            *(joined([note(words), tag("pre", code)]) for words, code in commands.items()),
        ),
    )
    page = f"<!DOCTYPE html>\n{tag('html', _head(title), body, lang='en')}\n"
    with atomic(path, overwrite=overwrite) as partial:
        # A file's name may hold bytes that are not UTF-8.
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return misfits


def _about(subject: Subject, text: str) -> str:
    return f"{subject.name}: {text}" if subject.name else text


def _head(title: str) -> Html:
    style = files("acquire_deconv.report").joinpath("page.css").read_text(encoding="utf-8")
    return tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NOTHING_FROM_OUTSIDE),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(style)),
    )


def _box(heading: str, items: Sequence[str], name: str) -> str:
    listed = tag("ul", *(tag("li", item) for item in items))
    return tag("aside", tag("h3", heading), listed, id=name) if items else ""
