"""Words for how the last run's forecast did."""

from forecasting import ForecastReview
from forecasting.files import listed
from placement.wording import percent


def describe_review(review: ForecastReview) -> str:
    """Return a sentence on the last forecast's error and on how often its bound held."""
    return (
        f"The last forecast was off by {percent(review.wape, 1)} of the traffic, and its bound held for "
        f"{percent(review.coverage, 1)} of {len(review.points):,} values."
    )


def review_warnings(review: ForecastReview) -> list[str]:
    """Return a warning if the bound has stopped holding, and one each for series far above it or far below."""
    warnings = []
    if not review.bound_holds:
        warnings.append(
            f"The bound has stopped holding: {percent(review.coverage, 1)} of what happened since the last run was "
            f"under it, where {percent(review.min_coverage, 1)} is wanted (min_coverage). "
            "Look for a change in the traffic, or widen the margin."
        )
    if outgrown := review.outgrown_series:
        warnings.append(f"These series were above their bound most of the time: {listed(outgrown)}.")
    if far_below := review.far_below_series:
        warnings.append(
            f"Traffic was far below the last forecast, at under half of it, in {listed(far_below)}. "
            "Check that it is all being measured."
        )
    return warnings
