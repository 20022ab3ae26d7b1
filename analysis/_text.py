"""Users' text stays text in exported tables."""

import html
from math import isfinite
from typing import Any


def spreadsheet_safe(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def cell(value: Any, digits: int = 3) -> str:
    """For a reader: few digits, and a dash for what does not apply."""
    if value is None or str(value) in ("nan", "<NA>", "NaT"):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"
    return str(value)


def interval(low: float, high: float) -> str:
    """Of a ratio."""
    return "–" if not isfinite(low) else f"{_beside_one(low)} to {_beside_one(high)}"


def _beside_one(ratio: float) -> str:
    """Rounding must not put 1 into an interval that excludes it."""
    texts = (cell(float(ratio), digits) for digits in range(3, 17))
    return next((text for text in texts if text != "1"), "1")


_LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"*": "{*}", "–": "--", "≠": r"$\neq$", "×": r"$\times$", "μ": r"$\mu$", "\n": " "}


def latex_safe(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def markdown_safe(text: str) -> str:
    marked = "".join(f"\\{c}" if c in "\\`*_[]|~$" else c for c in " ".join(text.splitlines()))
    return html.escape(marked, quote=False)
