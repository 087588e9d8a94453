import subprocess
import sys

PROGRAM = """
import os, signal, time
from frw_spark.cli.signals import Stopped, stopping_on_signals

class Doomed:
    def __del__(self):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(1)

try:
    with stopping_on_signals():
        Doomed()
        time.sleep(30)
except Stopped as stop:
    print(stop)
"""


def test_a_signal_that_lands_in_a_finaliser_still_stops_the_run():
    ran = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("SIGTERM\n", "")
