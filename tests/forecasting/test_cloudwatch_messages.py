"""CloudWatch calls each result complete, and tells of a limit that it met only in its messages."""

import json

import pytest

from forecasting import ForecastError, read_traffic

TIMES = [f"2026-03-02T0{hour}:00:00Z" for hour in range(4)]
RESULT = {"Id": "m1", "Label": "NetworkIn", "Timestamps": TIMES, "Values": [5, 6, 7, 8], "StatusCode": "Complete"}
MESSAGES = {"Messages": [{"Code": "MaxMetricsExceeded", "Value": "Maximum number of allowed metrics exceeded"}]}


@pytest.mark.parametrize(
    "pages",
    [
        [{"MetricDataResults": [RESULT], **MESSAGES}],
        [{"MetricDataResults": [RESULT | MESSAGES], "Messages": []}],
        [{"MetricDataResults": [], "NextToken": "more", **MESSAGES}, {"MetricDataResults": [RESULT]}],
    ],
    ids=["page", "result", "earlier page"],
)
def test_an_answer_with_a_message_is_partial(tmp_path, pages):
    path = tmp_path / "answer.json"
    path.write_text("\n".join(map(json.dumps, pages)))
    with pytest.raises(ForecastError, match=r"only part of the data \(MaxMetricsExceeded: Maximum number"):
        read_traffic(path, unit="Mbit/s")
    assert "MaxMetricsExceeded" in " ".join(read_traffic(path, unit="Mbit/s", allow_partial=True).notices)
