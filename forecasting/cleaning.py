"""A forwarder to `Traffic.spikes`."""  # SHIM

from forecasting.arrays import Mask
from forecasting.traffic import Traffic


def find_spikes(traffic: Traffic, known: int) -> Mask:  # SHIM
    """Return `traffic.spikes(known)`."""
    return traffic.spikes(known)
