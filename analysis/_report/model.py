"""What a page is made of."""

from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure


@dataclass
class Exhibit:
    """A figure or a table. `name` goes into the names of its exported files."""

    name: str
    caption: str
    content: Figure | pd.DataFrame
    folded: bool = False


@dataclass
class Section:
    """`config` is a search's best candidate, as YAML."""

    title: str
    exhibits: list[Exhibit] = field(default_factory=list)
    answer: str | None = None
    detail: str = ""
    config: str = ""


@dataclass
class Page:
    study: str
    overview: str
    warnings: list[str]
    sections: list[Section]
    commands: list[str]
