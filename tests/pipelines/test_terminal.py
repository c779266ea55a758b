import subprocess
import sys

SCRIPT = """
import sys
from pipelines import terminal
sys.stdin.read()
terminal.table(["name", "value"], [["a", "1"]])
terminal.say("more")
sys.exit(7)
"""


def test_a_run_goes_on_when_the_reader_of_its_output_has_left():
    with subprocess.Popen([sys.executable, "-c", SCRIPT], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.close()
    assert run.returncode == 7
