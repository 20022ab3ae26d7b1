"""The study's report and figures, as artifacts of each variant's run."""

import shutil
import tempfile
from pathlib import Path

from cpqp.analysis._store import Store
from cpqp.runners._tracking.artifacts import Artifacts, link
from cpqp.runners._tracking.runs import REPORT, Known, Runs


def attach_report(
    store: Store, runs: Runs, artifacts: Artifacts, targets: list[Known], content: str
) -> None:
    """`content` stands for the whole study. Beside the store, the runs share one copy."""
    if not (stale := [run for run in targets if run.report != content]):
        return
    with tempfile.TemporaryDirectory(prefix=".report", dir=store.path) as scratch:
        _write(store, Path(scratch))
        for run in stale:
            if folder := artifacts.local_folder(run):
                shutil.rmtree(folder / "report", ignore_errors=True)
                for path in Path(scratch).iterdir():
                    link(path, folder / "report" / path.name, fallback=shutil.copy)
            else:
                runs.client.log_artifacts(run.id, scratch, "report")
            runs.log(run, {}, tags={REPORT: content})
            run.report = content


def _write(store: Store, folder: Path) -> None:
    from matplotlib.figure import Figure

    from cpqp.analysis._export import export_figure
    from cpqp.analysis._report.page import build_page
    from cpqp.analysis._report.rendering import named_items, render

    page = build_page(store)
    (folder / "report.html").write_text(render(page), "utf-8", errors="replace")
    for name, item in named_items(page):
        if isinstance(item.content, Figure):
            export_figure(item.content, folder / f"{name}.png")
