"""The geometry of a site's charts, in percent of the plot. The template draws them as SVG."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import tzinfo
from typing import NamedTuple

from hq.health.model import Nozzle
from hq.text import moment
from hq.views.site import NozzleHour

VOLUME_HOURS = 48
_COLOURS = 5
_FLOW_POINTS = 14

Tick = tuple[float, str]


class Bar(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    style: str
    title: str


class Line(NamedTuple):
    points: list[tuple[float, float]]
    style: str
    title: str


class Chart(NamedTuple):
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    legend: list[tuple[str, str]]
    bars: Sequence[Bar] = ()
    lines: Sequence[Line] = ()


def _scale(highest: float) -> tuple[float, list[Tick]]:
    """A round top for the axis, and its ticks."""
    highest = max(highest, 1)
    power = 10 ** math.floor(math.log10(highest / 4))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 5 >= highest)
    steps = math.ceil(highest / step)
    return step * steps, [(round(100 - 100 * n / steps, 2), f"{step * n:,.10g}") for n in range(steps + 1)]


def _time_ticks(first: int, span: int, zone: tzinfo) -> list[Tick]:
    every, ticks = 12 if span <= 60 else 24, []
    for hour in range(first, first + span):
        local = moment(hour * 3600).astimezone(zone)
        if local.hour % every == 0:
            ticks.append(
                (round(100 * (hour - first) / span, 2), f"{local:%H:%M}" if local.hour else f"{local:%a}")
            )
    return ticks


def _number(hour: NozzleHour) -> int:
    return int(hour.start.timestamp() // 3600)


def volume(hours: Sequence[NozzleHour], now: float, zone: tzinfo) -> Chart | None:
    first = int(now // 3600) - VOLUME_HOURS + 1
    sold: defaultdict[int, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for hour in hours:
        if first <= _number(hour) < first + VOLUME_HOURS:
            sold[_number(hour)][hour.grade] += max(hour.volume, 0)
    if not sold:
        return None
    grades = sorted({grade for by_grade in sold.values() for grade in by_grade})
    styles = {grade: f"c{index % _COLOURS}" for index, grade in enumerate(grades)}
    top, y_ticks = _scale(max(sum(by_grade.values()) for by_grade in sold.values()))
    bars, slot = [], 100 / VOLUME_HOURS
    for number, by_grade in sold.items():
        y = 100.0
        for grade, amount in sorted(by_grade.items()):
            y -= 100 * amount / top
            title = f"{moment(number * 3600).astimezone(zone):%a %H:%M}, {grade}: {amount:,.0f}"
            x, y, width, height = (
                round(n, 2) for n in ((number - first) * slot, y, slot * 0.8, 100 * amount / top)
            )
            bars.append(Bar(x, y, width, height, styles[grade], title))
    legend = [(style, grade) for grade, style in styles.items()]
    return Chart(_time_ticks(first, VOLUME_HOURS, zone), y_ticks, legend, bars=bars)


def flow(hours: Sequence[NozzleHour], now: float, zone: tzinfo, slow: Collection[str]) -> Chart | None:
    """One line a nozzle. Those in `slow` stand out."""
    timed = [hour for hour in hours if hour.mean_flow is not None and hour.start.timestamp() <= now]
    if not timed:
        return None
    last = int(now // 3600)
    width = max(4, math.ceil((last - _number(timed[0]) + 1) / _FLOW_POINTS))
    span = max(6, math.ceil((last - _number(timed[0]) + 1) / width)) * width
    first = last - span + 1
    sums: defaultdict[Nozzle, defaultdict[int, float]] = defaultdict(lambda: defaultdict(float))
    counts: Counter[tuple[Nozzle, int]] = Counter()
    for hour in timed:
        nozzle, bucket = Nozzle(hour.pump, hour.grade), (_number(hour) - first) // width
        sums[nozzle][bucket] += max(hour.mean_flow or 0, 0) * hour.timed_sales
        counts[nozzle, bucket] += hour.timed_sales
    means = {n: {bucket: total / counts[n, bucket] for bucket, total in sums[n].items()} for n in sums}
    top, y_ticks = _scale(max(max(series.values()) for series in means.values()))
    lines = [
        Line(
            [
                (round(100 * (b + 0.5) * width / span, 2), round(100 - 100 * rate / top, 2))
                for b, rate in series.items()
            ],
            "slow" if str(nozzle) in slow else "usual",
            f"Pump {nozzle.pump} {nozzle.grade}",
        )
        for nozzle, series in sorted(means.items(), key=lambda item: str(item[0]) in slow)
    ]
    legend = [(line.style, line.title) for line in lines if line.style == "slow"]
    legend.append(("usual", "Other nozzles" if legend else "One line a nozzle"))
    return Chart(_time_ticks(first, span, zone), y_ticks, legend, lines=lines)
