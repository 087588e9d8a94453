"""Putting the page together. The template escapes everything but the plots and its script."""

import base64
import hashlib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from frw_spark.errors import InputError
from frw_spark.graph.ids import shown
from frw_spark.report import plots
from frw_spark.report.sections import Plot, change, sections
from frw_spark.report.stored import StoredResult
from frw_spark.settings.caller import for_caller
from frw_spark.tables import manifest
from frw_spark.tables.publish.write import replace_file

MARK = '<meta name="generator" content="frw-spark">'
TITLES = {"rank": "Nearest nodes", "propagate": "Review queue", "backtest": "Backtest"}


def write_report(stored: StoredResult, result: str, output: str) -> Path:
    """Write the page, which replaces only an earlier report."""
    file = Path(output).resolve()
    way_out = for_caller("Choose another --output.")
    if (file.parent / manifest.NAME).exists() or Path(result).resolve() in file.parents:
        raise InputError(f"{file} lies in a result, whose readers it would trip. {way_out}")
    page = render(stored)
    try:
        if file.exists() and MARK.encode() not in file.read_bytes()[:1000]:
            raise InputError(f"{file} exists and is not a report. {way_out}")
        replace_file(file, page.encode())
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}. {way_out}") from None
    return file


def render(stored: StoredResult) -> str:
    facts = stored.manifest
    if facts["job"] not in TITLES:
        raise InputError(f"There is no report for {facts['job']}, only for {', '.join(TITLES)}.")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("frw_spark.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters.update(shown=shown, number=_number, amount=_amount, change=change)
    script = files("frw_spark.report").joinpath("queue.js").read_text("utf-8")
    return templates.get_template("page.html").render(
        title=TITLES[facts["job"]],
        name=stored.path.rstrip("/").rpartition("/")[2],
        facts=facts,
        sections=[] if facts["job"] == "backtest" else list(sections(stored)),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        plots=list(_plots(facts)),
    )


def _number(value: float | None) -> str:
    if value is None:
        return ""
    if 0 < value < 1e-4:
        return f"{value:.1e}"
    return f"{value:,.1f}" if 100 <= value < 1e12 else f"{value:#.4g}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


def _plots(facts: dict[str, Any]) -> Iterator[Plot]:
    if facts["job"] == "backtest":
        caption = "Means over the splits, for the best settings and (dashed) the baselines."
        yield Plot("ROC curves", plots.backtest(facts["standings"], roc=True), caption)
        yield Plot("Precision and recall", plots.backtest(facts["standings"], roc=False), caption)
    caption = "Edges in each range of weights. The wider it spreads, the more the walks differ."
    yield Plot("Weights", plots.weights(facts["weight_histogram"]), caption)
    x, y = "iteration", "largest relative residual"
    if facts["solver"] == "series":
        x, y = "order", "ranking change"
    if any(value for _, value in facts["convergence"]):
        caption = "The longest solve of the run."
        yield Plot("Convergence", plots.convergence(facts["convergence"], x, y), caption)
