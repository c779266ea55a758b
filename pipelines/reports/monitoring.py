"""Words for how the last run's forecast did."""

import forecasting
from forecasting import ForecastError, Scenarios, Traffic, score_last_forecast
from forecasting.errors import listed
from forecasting.monitoring import wanted_coverage as wanted_coverage  # SHIM
from pipelines.reports.page import percent


def describe_review(review: forecasting.ForecastReview) -> str:
    """Return a sentence on the last forecast's error and on how often its bound held."""
    return (
        f"The last forecast was off by {percent(review.wape, 1)} of the traffic, and its bound held for "
        f"{percent(review.coverage, 1)} of {len(review.points):,} values."
    )


def review_warnings(review: forecasting.ForecastReview) -> list[str]:
    """Return a warning if the bound has stopped holding, and another if some series have outgrown theirs."""
    warnings = []
    if not review.bound_holds:
        warnings.append(
            f"The bound has stopped holding: {percent(review.coverage, 1)} of what happened since the last run was "
            f"under it, where {percent(review.min_coverage, 1)} is wanted (min_coverage). "
            "Look for a change in the traffic, or widen the margin."
        )
    if outgrown := review.outgrown_series:
        warnings.append(f"These series were above their bound most of the time: {listed(outgrown)}.")
    return warnings


class ForecastReview(forecasting.ForecastReview):  # SHIM
    """A review that words itself."""

    @property
    def warnings(self) -> list[str]:
        return review_warnings(self)

    def __str__(self) -> str:
        return describe_review(self)


def look_back(forecast: Scenarios, traffic: Traffic, min_coverage: float) -> ForecastReview | str:  # SHIM
    """Return `score_last_forecast`'s review, or the message of its error."""
    try:
        return ForecastReview(score_last_forecast(forecast, traffic, min_coverage).points, min_coverage)
    except ForecastError as error:
        return str(error)
