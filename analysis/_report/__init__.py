"""One study as one self-contained HTML page."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from cpqp._errors import UsageError

from .._export import export_figure, save
from .._store import Store
from .page import build_page
from .rendering import export_exhibits, named_exhibits, render


def write_report(
    store: Store,
    path: str | os.PathLike[str],
    export: str | os.PathLike[str] | None = None,
    *,
    baseline: str | None = None,
) -> None:
    """`export` names a folder for each figure (PDF, SVG, PNG) and table (LaTeX, Markdown, CSV).

    `baseline` names the variant to set the others against, or a solver that has only one.
    """
    if len(store.studies) != 1:
        raise UsageError(
            f"a report is of one study: open_store(path, study) with one of {store.studies}"
        )
    page = build_page(store, baseline)
    save(Path(path), render(page).encode(errors="replace"))
    if export is not None:
        export_exhibits(page, Path(export))


def write_previews(store: Store, folder: Path) -> None:
    """The page, and each of its figures as a PNG: what MLflow can show."""
    page = build_page(store)
    for name, exhibit in named_exhibits(page):
        if isinstance(exhibit.content, Figure):
            export_figure(exhibit.content, folder / f"{name}.png")
            exhibit.content.set_layout_engine(None)  # or the page's copy is laid out again
    (folder / "report.html").write_text(render(page), "utf-8", errors="replace")
