"""The errors that forecasting raises on purpose."""


class ForecastError(ValueError):
    """Input that cannot be forecast from. The message gives the cause and the remedy."""


class ShortHistory(ForecastError):
    """A model needs more steps than it was given."""


def require_whole(owner: str, least: int = 1, /, **values: object) -> None:
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int) or value < least:
            raise ForecastError(f"{owner} has {name}={value!r}. Give a whole number, {least} or more.")
