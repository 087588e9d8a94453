"""Writes frw_spark/settings/keywords.py, since editors read only types that are written out."""

import inspect
from dataclasses import Field
from pathlib import Path
from typing import Any, get_args

from frw_spark import library
from frw_spark.settings import values
from frw_spark.settings.caller import Caller, for_caller, speaking_to
from frw_spark.settings.declared import Options, options_of

FILE = Path(library.__file__).parent / "settings" / "keywords.py"
FUNCTIONS = ("rank", "propagate", "distribution", "moments", "generating_function", "prepare")
HEAD = '''"""The library's rarer keywords, made from declared.py by scripts/write-keywords."""

import datetime
import os
from collections.abc import Sequence
from typing import Literal, TypedDict
'''
TAKEN_AS = {
    values.name: "str | int",
    values.path: "str | os.PathLike[str]",
    values.size: "str",
    values.date: "datetime.date | str",
}
"""Where a validator takes another type than the one that it gives."""


def rarer_options(function: str) -> Options:
    """The keywords that a function takes, but does not name in its signature."""
    named = inspect.signature(getattr(library, function)).parameters
    return {k: each for k, each in options_of(function, files=False).items() if k not in named}


def type_of(option: Field[Any]) -> str:
    validate, kind = option.metadata["validate"], option.type
    text = TAKEN_AS.get(validate) or getattr((get_args(kind) or (kind,))[0], "__name__", "")
    if choices := getattr(validate, "choices", None):
        text = "Literal[" + ", ".join(f'"{choice}"' for choice in choices) + "]"
    if hasattr(validate, "repeats"):
        text = "str | int | Sequence[str | int]"
    return text + " | None" * (option.default is None)


def typed_dict(name: str, base: str, about: str, options: Options) -> str:
    lines = [f"class {name}({base}, total=False):", f'    """{about}"""', *[""] * bool(options)]
    for key, option in options.items():
        with speaking_to(Caller("Python")):
            words = for_caller(option.metadata["help"])
        default = "" if option.default in (None, "", ()) else f" (default: {option.default})"
        lines += [
            f"    {key}: {type_of(option)}",
            f'    """{words[0].upper()}{words[1:]}{default}."""',
        ]
    return "\n".join(lines) + "\n"


def text() -> str:
    own = {function: rarer_options(function) for function in FUNCTIONS}
    shared = {k: each for k, each in own["rank"].items() if all(k in o for o in own.values())}
    classes = [typed_dict("SharedKeywords", "TypedDict", "Of every function.", shared)]
    for function, options in own.items():
        name = function.title().replace("_", "") + "Keywords"
        rest = {key: option for key, option in options.items() if key not in shared}
        classes.append(typed_dict(name, "SharedKeywords", f"Of `{function}`.", rest))
    return "\n\n".join([HEAD, *classes])


if __name__ == "__main__":
    FILE.write_text(text())
