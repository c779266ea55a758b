"""Read the group `autoscaler`: the reactive autoscaler that runs on top of a policy."""

from pipelines.settings.checks import checked, section, value
from pipelines.settings.keys import Keys
from placement import Autoscaler


def read_scaling(keys: Keys) -> Autoscaler:
    """Return the checked target and window, whether or not an autoscaler runs on top."""
    return checked(Autoscaler, "autoscaler", section(keys, "autoscaler", without=["on_top"]))()


def read_autoscaler(keys: Keys) -> Autoscaler | None:
    """Return the autoscaler that `autoscaler.on_top` asks for, or None."""
    return read_scaling(keys) if value(keys, "autoscaler.on_top", bool) else None
