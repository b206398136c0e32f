"""Latency against load, as an SVG with a logarithmic latency axis."""

import math

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 720, 380, 64, 170, 40, 48
_COLOURS = ("#1f6feb", "#d1242f", "#8c959f", "#bf8700")
Series = dict[str, list[tuple[float, float]]]  # orders a second, and milliseconds


def latency_chart(series: Series) -> str:
    points = [point for line in series.values() for point in line]
    step = 2000 if max(rate for rate, _ in points) < 14_000 else 5000
    most_rate = math.ceil(max(rate for rate, _ in points) / step) * step
    low, high = math.floor(math.log10(min(ms for _, ms in points))), math.ceil(math.log10(max(ms for _, ms in points)))

    def x(rate: float) -> float:
        return round(_LEFT + rate / most_rate * (_WIDTH - _LEFT - _RIGHT), 1)

    def y(ms: float) -> float:
        return round(_HEIGHT - _BOTTOM - (math.log10(ms) - low) / (high - low) * (_HEIGHT - _TOP - _BOTTOM), 1)

    def text(at_x: float, at_y: float, words: str, anchor: str = "middle", colour: str = "#24292f") -> str:
        return f'<text x="{at_x}" y="{at_y}" text-anchor="{anchor}" fill="{colour}">{words}</text>'

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" style="font: 13px sans-serif">',
        f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="#fff"/>',
        text(_LEFT, 22, "Order to acknowledgement", "start"),
        text(x(most_rate / 2), _HEIGHT - 8, "orders a second"),
    ]
    for power in range(low, high + 1):
        level = y(10**power)
        parts.append(f'<path d="M{_LEFT} {level}H{x(most_rate)}" stroke="#d0d7de"/>')
        parts.append(text(_LEFT - 6, level + 4, f"{10**power:g} ms" if power < 3 else f"{10 ** (power - 3)} s", "end"))
    parts += [text(x(rate), _HEIGHT - _BOTTOM + 18, f"{rate:,}") for rate in range(0, most_rate + 1, step)]
    for number, ((name, line), colour) in enumerate(zip(series.items(), _COLOURS, strict=False)):
        path = " ".join(f"{x(rate)},{y(ms)}" for rate, ms in line)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{x(rate)}" cy="{y(ms)}" r="3" fill="{colour}"/>' for rate, ms in line]
        parts.append(text(_WIDTH - _RIGHT + 24, _TOP + 16 + 20 * number, name, "start", colour))
    return "\n".join([*parts, "</svg>", ""])
