"""The command line of `vnfcast example FOLDER`."""

import shlex
from pathlib import Path

from pipelines.errors import CommandError
from pipelines.example import write_example

SUMMARY = "Write a small made-up mobile core into a folder, to try the commands on."
_HELP = f"""{SUMMARY}

  vnfcast example demo

It has traffic, links, servers, services, what runs today, and a site.yaml that names them all."""
_NEXT = """Wrote {names}. To forecast and plan:

  cd {folder}
  vnfcast train site=site.yaml
  vnfcast place site=site.yaml"""


def example(arguments: list[str]) -> None:
    """Write the example's files into the folder that the arguments name, and say what to run next."""
    if not arguments or not {"-h", "--help"}.isdisjoint(arguments):
        print(_HELP)
        return
    if len(arguments) > 1 or "=" in arguments[0] or arguments[0].startswith("-"):
        raise CommandError("example takes one folder and no keys, as in: vnfcast example demo")

    folder = Path(arguments[0]).expanduser()
    names = write_example(folder)
    print(_NEXT.format(names=", ".join(names), folder=shlex.quote(str(folder))))
