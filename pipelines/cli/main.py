"""The `vnfcast` program, which hands its arguments to the command that the first one names."""

import sys
from difflib import get_close_matches
from importlib.metadata import version

from pipelines.cli import example, inspect, paper
from pipelines.cli.catalogue import COMMANDS, summary_of
from pipelines.cli.launch import CTRL_C_STATUS, launch, leave
from pipelines.errors import CommandError, explain_os_error

# The commands that read their few keys without Hydra, each with its summary and its function.
_PLAIN_COMMANDS = {
    "example": (example.SUMMARY, example.example),
    "inspect": (inspect.SUMMARY, inspect.inspect),
    "paper": (paper.SUMMARY, paper.paper),
}

_HELP = """Forecast network traffic, and plan where virtual network functions run.

  vnfcast COMMAND [site=site.yaml] [key=value ...]
  vnfcast example FOLDER
  vnfcast inspect FILE
  vnfcast paper NAME

{commands}

To try it on a made-up infrastructure, start with `vnfcast example demo`.
Keep your own files, costs and rules in one site.yaml, and give it to every command.
`vnfcast COMMAND --help` lists a command's keys, and `vnfcast --version` gives the version."""


def main() -> None:
    """Run the command that the process's arguments name."""
    command, *arguments = sys.argv[1:] or ["--help"]
    if command in COMMANDS:
        launch(command, arguments, program=f"vnfcast {command}")
    elif command in _PLAIN_COMMANDS:
        _run_plain_command(command, arguments)
    elif command in ("-V", "--version"):
        print(f"vnfcast {version('vnfcast')}")
    elif command in ("-h", "--help", "help"):
        print(_help())
    else:
        known = (*COMMANDS, *_PLAIN_COMMANDS)
        near = get_close_matches(command, known, n=1)
        hint = f"Did you mean {near[0]}?" if near else f"Start with one of: {', '.join(known)}."
        leave(f"There is no command {command}. {hint}")


def _run_plain_command(command: str, arguments: list[str]) -> None:
    """Run a command that does without Hydra, and exit with a one-line message if it cannot finish."""
    _, run = _PLAIN_COMMANDS[command]
    try:
        run(arguments)
    except CommandError as error:
        leave(str(error))
    except BrokenPipeError:  # Its reader, such as `head`, has seen enough.
        sys.stdout = None
    except OSError as error:
        leave(explain_os_error(error))
    except KeyboardInterrupt:
        leave("Interrupted.", CTRL_C_STATUS)


def _help() -> str:
    """Return the program's help, with a line for each command."""
    summaries = {name: summary_of(name) for name in COMMANDS}
    summaries |= {name: summary for name, (summary, _) in _PLAIN_COMMANDS.items()}
    lines = [f"  {name:<10}{summary}" for name, summary in summaries.items()]
    return _HELP.format(commands="\n".join(lines))
