"""The product as users start it: in processes of its own, outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.conftest import ROOT
from tests.session import BUSIEST_JARS, UNVERIFIED

BIN = Path(sys.executable).parent
LOOPBACK = ["--conf", "spark.driver.host=127.0.0.1", "--conf", "spark.ui.enabled=false"]
QUICK = f"-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xms512m {UNVERIFIED}"
"""For a JVM that does little but start."""
CLASS_PATH = os.pathsep.join(BUSIEST_JARS)
SUBMIT = ["spark-submit", *LOOPBACK, "--driver-java-options", QUICK]
SUBMIT += ["--driver-class-path", CLASS_PATH]


def conf_flags(settings):
    return [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]


def environment(**changes):
    """As in a shell with this virtual environment active, and nothing of the tests' own Spark."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYSPARK_", "SPARK_"))}
    path = f"{BIN}{os.pathsep}{kept['PATH']}"
    return {
        **kept,
        "PATH": path,
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_SUBMIT_OPTS": UNVERIFIED,
        "FRW_VENV": str(BIN.parent),
        **changes,
    }


def script(name, *arguments, **changes):
    command = [ROOT / "scripts" / name, *arguments]
    return subprocess.check_output(command, env=environment(**changes), text=True).strip()


@pytest.fixture
def start(tmp_path):
    """Start a command, with its two streams merged. Whatever is left of it ends with the test."""
    started = []

    def command(*arguments, **changes):
        started.append(
            psutil.Popen(
                [*map(str, arguments)],
                env=environment(**changes),
                cwd=tmp_path,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        )
        return started[-1]

    yield command
    for process in started:
        if process.poll() is None:
            kill_tree(process)


def kill_tree(process):
    for each in [process, *process.children(recursive=True)]:
        try:
            each.kill()
        except psutil.NoSuchProcess:
            continue
    process.wait()


def read_until(process, text):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return "".join(lines)
    pytest.fail(f"it ended without printing {text!r}:\n{''.join(lines[-40:])}")


def finish(process, code=0):
    said = process.stdout.read()
    assert process.wait() == code, said[-4000:]
    return said
