"""Figures and tables as files for a paper."""

import io
import os
import re
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from cpqp._errors import UsageError
from cpqp._formats import write_atomically

from ._text import cell, latex_safe, markdown_safe, spreadsheet_safe

FIGURE_FORMATS, TABLE_FORMATS = ("pdf", "svg", "png"), ("tex", "md", "csv")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    # Journals refuse Type 3 fonts.
    with (
        matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "cpqp"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # odd or very long names
        figure.savefig(stream, format=kind, dpi=200)
    return stream.getvalue()


def export_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """As PDF, SVG or PNG, by the extension."""
    save(Path(path), figure_bytes(figure, _kind(path, FIGURE_FORMATS)))


def export_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """As LaTeX (`.tex`, for booktabs), Markdown (`.md`) or CSV. Only CSV keeps every digit."""
    kind = _kind(path, TABLE_FORMATS)
    table = table.reset_index() if any(table.index.names) else table
    if kind == "csv":
        text = (
            table.astype(object)
            .map(spreadsheet_safe)
            .rename(columns=spreadsheet_safe)
            .to_csv(index=False)
        )
    else:
        safe = latex_safe if kind == "tex" else markdown_safe
        header, *rows = (
            [safe(cell(v)) for v in row] for row in [table.columns, *table.itertuples(index=False)]
        )
        right = [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
        if kind == "md":
            rule = ["---:" if numeric else "---" for numeric in right]
            lines = [f"| {' | '.join(row)} |" for row in [header, rule, *rows]]
        else:
            first, *body = (rf"{' & '.join(row)} \\" for row in [header, *rows])
            columns = "".join("r" if numeric else "l" for numeric in right)
            lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", first, r"\midrule", *body]
            lines += [r"\bottomrule", r"\end{tabular}"]
        text = "\n".join([*lines, ""])
    save(Path(path), text.encode())


def _kind(path: str | os.PathLike[str], kinds: tuple[str, ...]) -> str:
    if (kind := Path(path).suffix[1:].lower()) not in kinds:
        raise UsageError(f"{path}: the extension must be one of {', '.join(kinds)}")
    return kind


def save(path: Path, content: bytes) -> None:
    if re.match(r"[a-z]\w*:/", str(path), re.IGNORECASE):  # what `Path` leaves of an address
        raise UsageError(f"reports and exports are local files; cannot write to {path.parts[0]}//")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
