"""The schedule on the page and in tables: each pool's traffic with its instances above it, and the orders."""

from typing import Any

import numpy as np
import pandas as pd

from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section
from placement import Advice, Schedule, ScheduledPool
from placement.wording import bit_rate, rate_unit

SCHEDULE = "schedule.csv"
ORDERS = "orders.csv"

_MOST_POOLS = 6
_MOST_ORDERS = 12
_HEIGHT = 220
_TIME = "%Y-%m-%d %H:%M"
_BAND = "rgba(224,138,30,0.18)"


def orders_frame(advice: Advice, schedule: Schedule) -> pd.DataFrame:
    """Return the orders that carry out the schedule, as `time, action, instances, function, node, server, done`."""
    rows = []
    for order in schedule.orders(advice.problem):
        node = advice.problem.network.server[order.server].node
        action = "start" if order.change > 0 else "stop"
        rows.append((order.time, action, abs(order.change), order.function, node, order.server, order.done))
    return pd.DataFrame(rows, columns=["time", "action", "instances", "function", "node", "server", "done"])


def schedule_sections(advice: Advice) -> list[Section]:
    """Draw the largest pools, and list the first orders. There are no sections without a schedule."""
    schedule = advice.schedule
    if schedule is None:
        return []
    pools = sorted(advice.scheduled_pools, key=lambda pool: -pool.ready.max())
    text = (
        "Each pool's traffic, and above it what the instances that are ready can carry. Nine times in ten the traffic "
        "stays within its band. If no new schedule has come when this one ends, go to the plan's own counts."
    )
    if len(pools) > _MOST_POOLS:
        text += f" These are the largest {_MOST_POOLS} of {len(pools):,}: see {SCHEDULE} for all."
    legend = [("What the instances carry", f"3px solid {page.BLUE}"), ("Likely traffic", f"3px solid {page.ORANGE}")]
    charts = [_chart(schedule, pool, wide=len(pools) == 1) for pool in pools[:_MOST_POOLS]]

    rows = [
        (f"{time:%a %H:%M}", f"{action} {instances:,} of {function}", server, f"{done:%a %H:%M}")
        for time, action, instances, function, _, server, done in orders_frame(advice, schedule).itertuples(index=False)
    ]
    orders = PageTable(("Order at", "What", "Server", "Ready, or drained"), rows, 4, ORDERS, _MOST_ORDERS)
    remark = "These scale the pools. A pooled instance's step in the change list is among them: do not take it twice."
    return [
        Section("The schedule", text, charts, legend=legend),
        Section("The schedule's orders", remark, table=orders),
    ]


def _chart(schedule: Schedule, pool: ScheduledPool, *, wide: bool) -> Chart:
    """Draw one pool's traffic and capacity. Each value holds for its whole step."""
    capacity = pool.ready * pool.size
    unit = rate_unit(max(capacity.max(), pool.high.max()))
    x = [f"{schedule.time_of(step):{_TIME}}" for step in range(schedule.steps + 1)]

    def stairs(rates: np.ndarray, **line: Any) -> dict[str, Any]:
        y = np.append(rates, rates[-1]) / unit.size
        return {"x": x, "y": y.round(3).tolist(), "mode": "lines", "line": {"shape": "hv", **line}}

    counts = [f"{ready:,}" for ready in (*pool.ready, pool.ready[-1])]
    traces = [
        stairs(pool.low, width=0) | {"hoverinfo": "skip"},
        stairs(pool.high, width=0) | {"hoverinfo": "skip", "fill": "tonexty", "fillcolor": _BAND},
        stairs(pool.median, width=2, color=page.ORANGE) | {"name": "Traffic"},
        stairs(capacity, width=2, color=page.BLUE) | {"name": "Instances", "text": counts, "hovertemplate": "%{text}"},
    ]
    layout = {
        "xaxis": {"tickformat": "%H:%M", "hoverformat": "%a %H:%M", "nticks": 7, "showgrid": False, "ticks": "outside"},
        "yaxis": {"title": {"text": unit.name}, "rangemode": "tozero"},
        "showlegend": False,
        "hovermode": "x unified",
    }
    peak = schedule.time_of(int(pool.ready.argmax()))
    note = f"{pool.ready.min():,} to {pool.ready.max():,} instances of {bit_rate(pool.size)}; most at {peak:%a %H:%M}"
    return Chart(f"Pool {pool.name}", traces, layout, _HEIGHT, wide=wide, note=note)
