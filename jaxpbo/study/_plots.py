"""What the page and the figure draw: leading items, slices along parameters, or trade-offs."""

import itertools
from typing import Any

import numpy as np

from jaxpbo.space import Choice, Float
from jaxpbo.space._codec import Listed, Parameters
from jaxpbo.space._latent import turned
from jaxpbo.study._records import Option
from jaxpbo.study._results import Results
from jaxpbo.study.storage._outcomes import Outcomes

_CURVES, _BARS, _TRADE_OFFS = 12, 12, 6  # the most of each
_FLATTENED = 6  # times their own span, at which an axis no longer tells values apart

Plot = dict[str, Any]


def plots(results: Results, best: Option) -> list[Plot]:
    codec = results.codec
    if results.settings.outcomes:
        return _trade_offs(results, results.settings.outcomes, best)
    if not isinstance(codec, Listed):
        draw = {name: _turn if name in codec.latents else _slice for name in codec.names[:_CURVES]}
        return [own(results, codec, name, best) for name, own in draw.items()]
    items = results.report.compared
    _, mean, _, bans = results.report.rate(items)
    order = np.argsort(-mean)
    top = items[order[bans[order] == bans.min()][:_BARS]]
    names = [codec.dump(codec.decode(point)) for point in top]
    return [_plot(results, "", names, top, {"items": names})]


def shortened(names: list[str], width: int) -> list[str]:
    """Long names without the start and the end that they all share, and then without a middle."""
    if max(map(len, names), default=0) > width and len(names) > 1:
        for _ in range(2):
            same = [len({*letters}) == 1 for letters in zip(*names, strict=False)]
            shared = names[0][: [*same[:-1], False].index(False)]
            cut = len(shared.rstrip("0123456789"))
            names = [("…" + name[cut:] if cut > 3 else name)[::-1] for name in names]
    half = width // 2
    return [n if len(n) <= width else f"{n[: half - 1]}…{n[-half:]}" for n in names]


def limits(values: list[float]) -> tuple[float, float]:
    """The ends of an axis. They leave out the few extreme values that would flatten the rest."""
    ordered, count = sorted(values), len(values)
    low, high = ordered[0], ordered[-1]
    for out in range(1, max(count // 5, count > 3) + 1):
        spans = ((ordered[i], ordered[count - out + i - 1]) for i in range(out + 1))
        first, last = min(spans, key=lambda span: span[1] - span[0])
        if 0 < _FLATTENED * (last - first) < high - low:
            low, high = first, last
    return low, high


def _slice(results: Results, codec: Parameters, name: str, best: Option) -> Plot:
    kind, column = codec.space[name], codec.columns[name]
    line, at = results.report.line(codec.encode(best), column)
    tied = codec.region.names if codec.region and name in codec.region.names else [name]
    places = {}
    for point, unit in zip(line, at[1:], strict=True):  # under constraints others give way
        moved = {n: codec.value(n, point) for n in tied}
        places[moved[name]] = float(unit), codec.encode(best | moved)
    values = sorted(places, key=lambda value: places[value][0])
    x = np.stack([places[value][1] for value in values])
    if isinstance(kind, Choice) and not kind.ordered:
        top = np.argsort(-results.report.rate(x)[1])[:_BARS]
        return _plot(results, name, [values[i] for i in top], x[top], None)
    title = name + " (log scale)" * (isinstance(kind, Float) and kind.log)
    units = np.array([at[0], *(places[value][0] for value in values)])
    units = (units - units[1]) / max(units[-1] - units[1], 1e-12)  # from label to label
    return _plot(results, title, values, x, {"x": units[1:].tolist(), "best": float(units[0])})


def _turn(results: Results, codec: Parameters, name: str, best: Option) -> Plot:
    """A latent's single numbers mean nothing, so it turns away from the best as a whole."""
    degrees = np.linspace(0, 180, 37)
    x = np.stack([codec.encode(best | {name: value}) for value in turned(best[name], degrees)])
    labels, at = [f"{angle:.0f}°" for angle in degrees], {"x": [*degrees / 180], "best": 0.0}
    return _plot(results, f"{name}, turned away from the best", labels, x, at)


def _plot(results: Results, title: str, labels: list[Any], x: np.ndarray, at: Any) -> Plot:
    (lead, sd, _), noise = results.report.figures(x, chances=False), results.report.rate(x)[2]
    return (at or {}) | {
        "title": title,
        "labels": [str(label) for label in labels],
        "short": shortened([str(label) for label in labels], 18),
        "utility": lead.tolist(),
        "sd": sd.tolist(),
        "noise": noise.tolist() if results.settings.anchors else None,
    }


def _trade_offs(results: Results, outcomes: Outcomes, best: Option) -> list[Plot]:
    """The measured samples by pairs of outcomes; or by number, if there is one outcome."""
    samples = [*results.measured.values()]
    ids, axes = [sample.id for sample in samples], list[Plot]()
    for name, better in outcomes.better.items():
        values = [(sample.outcomes or {})[name] for sample in samples]
        axis = {"title": outcomes.title(name), "better": better, "values": values}
        axes.append(axis | {"limits": limits(values)})
    if len(axes) == 1:
        numbers = {"values": ids, "limits": (min(ids), max(ids))}
        axes.insert(0, {"title": "sample", "better": "free"} | numbers)
    shared = {"samples": ids, "best": [sample.params for sample in samples].index(best)}
    pairs = itertools.islice(itertools.combinations(axes, 2), _TRADE_OFFS)
    return [{"axes": pair} | shared for pair in pairs]
