"""From the command line and a job file to `Settings`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from frw_spark.errors import InputError
from frw_spark.settings import values
from frw_spark.settings.caller import Caller, flag, speaking_to
from frw_spark.settings.declared import options_of
from frw_spark.settings.parse import Settings, make_settings, unknown
from frw_spark.version import VERSION

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

JOBS = {
    "rank": "rank nodes by their hitting time to each target",
    "propagate": "spread labels such as fraud, and explain the top entries",
    "backtest": "hide labels, and see which ranking finds them again",
    "inspect": "describe a graph, and what a run on it would take",
    "prepare": "store a graph, cleaned and factored, for other jobs to start from",
    "distribution": "list the chance of first arriving at each step",
    "simulate": "walk at random, and compare with the exact times",
    "compare": "rank by several methods, side by side",
    "report": "draw a result as one HTML page",
    "demo": "run the jobs on a synthetic graph",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """Flags are all taken as text here, so that every fault can be reported together."""
    top = _Parser(prog="frw", description="Frustrated random walks on Spark.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"frw-spark {VERSION}")
    commands = top.add_subparsers(dest="job", required=True, metavar="JOB")
    for job, summary in JOBS.items():
        command = commands.add_parser(
            job,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        command.add_argument("--config", metavar="FILE", help="a TOML job file; flags win")
        for name, option in options_of(job).items():
            facts, validate = option.metadata, option.metadata["validate"]
            if name == "result":
                command.add_argument(name, nargs="?", metavar="RESULT", help=facts["help"])
                continue
            default = option.default
            default = ", ".join(map(str, default)) if isinstance(default, tuple) else default
            shown = "" if default is False or default in (None, "") else f" (default: {default})"
            how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
            if validate is not values.switch:
                how = {
                    "action": "append" if hasattr(validate, "repeats") else "store",
                    "metavar": facts["metavar"] or "|".join(validate.choices),
                }
            command.add_argument(flag(name), help=facts["help"] + shown, **how)
    return top


def settings_from(arguments: Sequence[str]) -> tuple[Settings, Caller]:
    """The settings, and how they were given. Flags win over the job file."""
    parsed, extra = parser().parse_known_args(arguments)
    flags = vars(parsed)
    job = flags.pop("job")
    strays = [word.split("=")[0] for word in extra if word.startswith("--")]
    faults = [unknown(word, options_of(job)) for word in strays]
    if extra and not strays:
        faults.append(f"{extra[0]!r} follows no flag; quote globs and ids that have spaces")

    caller = Caller("job file" if "config" in flags else "command line", frozenset(flags))
    stored = _job_file(flags.pop("config")) if "config" in flags else {}
    rivals = ({"target", "targets"}, {"weight", "count_rows"}, {"edges", "sources"})
    overridden = flags.keys() | {name for pair in rivals if pair & flags.keys() for name in pair}
    stored = {key: value for key, value in stored.items() if key not in overridden}
    if isinstance(stored.get("sources"), list):
        stored["sources"] = [
            {key: value for key, value in _keys(table).items() if key not in overridden}
            if isinstance(table, dict)
            else table
            for table in stored["sources"]
        ]
    with speaking_to(caller):
        return make_settings(job, {**stored, **flags}, files=True, faults=tuple(faults)), caller


def _job_file(path: str) -> dict[str, Any]:
    try:
        content = Path(path).read_bytes()
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        return _keys(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
    except OSError as error:
        raise InputError(f"--config {path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"--config {path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"--config {path} is not valid TOML: {error}.") from None


def _keys(table: dict[str, Any]) -> dict[str, Any]:
    """A key may be spelled as its flag is, with dashes."""
    renamed = {key.replace("-", "_"): value for key, value in table.items()}
    for key in table:
        if "-" in key and key.replace("-", "_") in table:
            raise InputError(f"The job file sets {key} twice, with - and with _. Keep one.")
    return renamed
