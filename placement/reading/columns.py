# SHIM
from forecasting.files.cells import names_at as names_at
from forecasting.files.cells import numbers_in as numbers_in
from placement.networks.inventory import read_sheet as read_sheet


def read_rates(path, names, rates=()):  # type: ignore[no-untyped-def]
    from forecasting import files
    from placement.errors import PlacementError

    frame, notices = files.read_rates(path, names, rates, PlacementError)
    return dict(zip(frame.index, frame.to_numpy(object).tolist(), strict=True)), notices
