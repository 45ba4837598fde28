"""The report's charts, as Vega-Lite without data. The page fills in the named data sets."""

from typing import Any

Spec = dict[str, Any]

# Okabe and Ito's colours. Marks also differ in shape or dash, so that colour is never alone.
BLUE, ORANGE, GREEN, VERMILION = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SKY, GREY, INK = "#56b4e9", "#a6adb4", "#1c2630"
_PERCENT = "format(datum.value, '.3~p')"
_LEGEND = {
    "title": None,
    "orient": "top",
    "direction": "horizontal",
    "symbolStrokeWidth": 3,
    "columns": {"expr": "width < 560 ? 2 : 6"},
}
_ROOT, _DECADES = {"type": "sqrt"}, [10.0**-n for n in range(8)]
_SHARED = {
    "width": "container",
    "height": 240,
    "autosize": {"type": "fit-x", "contains": "padding"},
    "config": {
        "font": "system-ui, sans-serif",
        "view": {"stroke": None},
        "axis": {"labelFontSize": 12, "titleFontSize": 12, "titleFontWeight": "normal"}
        | {"gridColor": "#e8ebee"},
        "legend": {"labelFontSize": 12},
    },
}


def _number(field: str, **options: Any) -> Spec:
    return {"field": field, "type": "quantitative", **options}


def _text(field: str, **options: Any) -> Spec:
    return {"field": field, "type": "nominal", **options}


def _mark(kind: str, data: str = "rows", /, **style: Any) -> Spec:
    return {"data": {"name": data}, "mark": {"type": kind, **style}}


def _encoded(mark: Spec, **channels: Any) -> Spec:
    return mark | {"encoding": channels}


def _fraction_axis(title: str | None) -> Spec:
    return {"title": title, "labelExpr": _PERCENT, "tickCount": 5, "labelOverlap": True}


def _fraction_tip(field: str) -> Spec:
    return _number(field, format=".3~p", title="fraction")


def _strands() -> Spec:
    label = _text("label", sort=None, title=None)
    axis = {"title": "Count (square-root scale)", "tickCount": 5, "tickMinStep": 1}
    marks = [
        (
            _mark("bar", color=GREY, opacity=0.6, height=18),
            _number("reach", scale=_ROOT, axis=axis),
        ),
        (_mark("tick", color=INK, thickness=2, size=18), _number("mean")),
        (_mark("point", color=VERMILION, filled=True, size=130, opacity=1), _number("calls")),
    ]
    return {"layer": [_encoded(mark, x=x, y=label) for mark, x in marks]}


def _others() -> Spec:
    return _encoded(
        _mark("bar", height=14),
        x=_number("af", scale=_ROOT, axis=_fraction_axis("VAF (square-root scale)")),
        y=_text("label", sort=None, title=None, axis={"labelLimit": 340}),
        color=_text(
            "own", scale={"domain": [True, False], "range": [VERMILION, BLUE]}, legend=None
        ),
        tooltip=[_text("label"), _fraction_tip("af")],
    )


def _along() -> dict[str, Spec]:
    """Returns the charts along the target.

    The x axis counts positions along the target. Contigs are marked where they begin.
    """
    x = _number("offset", axis=None, scale={"nice": False, "domain": {"expr": "[0, size]"}})
    kinds = ["Worst limit", "Typical limit", "Background", "Highest noise", "Call", "Filtered out"]
    colours = [BLUE, SKY, GREEN, GREY, VERMILION, ORANGE]
    shapes = ["stroke", "stroke", "stroke", "circle", "diamond", "cross"]
    shape = _text("kind", scale={"domain": kinds, "range": shapes}, legend=_LEGEND)
    values = {
        "x": x,
        "y": _number(
            "value",
            scale={"type": "log", "domain": {"expr": "[least, 1]"}},
            axis={"title": "VAF", "labelExpr": _PERCENT, "values": _DECADES, "minExtent": 52},
        ),
        "color": _text("kind", scale={"domain": kinds, "range": colours}, legend=_LEGEND),
        "tooltip": [_text("kind"), _text("place"), _fraction_tip("value")],
    }
    names = _mark(
        "text",
        "contigs",
        align="left",
        baseline="bottom",
        dx=3,
        y={"expr": "height - 2"},
        color="#55606b",
        limit={"expr": "datum.length / size * width - 5"},
        fontSize=11,
    )
    layers = [
        _encoded(_mark("rule", "contigs", color=GREY, strokeDash=[3, 3]), x=x),
        _encoded(_mark("point", "noise", filled=True, size=14), shape=shape, **values),
        _encoded(_mark("line", "lines", interpolate="step-after", strokeWidth=1.5), **values),
        _encoded(_mark("point", "calls", filled=True, size=90, opacity=1), shape=shape, **values),
        _encoded(_mark("rule", "marked", color=INK), x=x),
        _encoded(names, x=x, text=_text("name")),
    ]
    axis: Spec = {"title": None, "grid": False, "values": {"expr": "ticks"}}
    axis["labelExpr"] = "places[indexof(ticks, datum.value)]"
    depth = _encoded(
        _mark("area", "depth", interpolate="step-after", color=GREY),
        x=x | {"axis": axis | {"labelOverlap": True}},
        y=_number(
            "depth", axis={"title": "Depth", "format": "~s", "tickCount": 3, "minExtent": 52}
        ),
        tooltip=[_text("place"), _number("depth", format=",.0f")],
    )
    return {"track": {"layer": layers, "height": 290}, "depth": depth | {"height": 80}}


def _reads() -> Spec:
    """Returns the chart of the reads.

    Columns are bases and rows are reads. The page gives each mark its place and colour.
    """
    x = _number("x", axis=None, scale={"domain": {"expr": "[-1, columns]"}, "nice": False})
    y = _number("y", axis=None, scale={"domain": {"expr": "[lines, -2]"}, "nice": False})
    shared = {"x": x, "y": y, "color": _text("colour", scale=None)}
    boxes = _encoded(
        _mark("rect", "boxes"),
        x2={"field": "x2"},
        y2={"field": "y2"},
        opacity=_number("opacity", scale=None),
        tooltip=_text("tip"),
        **shared,
    )
    texts = [
        _encoded(_mark("text", name, baseline="middle", **style), text=_text("text"), **shared)
        for name, style in (
            ("letters", {"font": "monospace", "fontSize": 10, "fontWeight": "bold"}),
            ("labels", {"align": "left", "fontSize": 11}),
        )
    ]
    return {"layer": [boxes, *texts], "padding": 0}


def _spectrum() -> dict[str, Spec]:
    change = _text("change", sort=None, title=None)
    tips = [_text("change"), _number("rate", format=".2~p")]
    rate = _number("rate", axis=_fraction_axis("Errors per base"))
    legend = {"title": None, "labelExpr": _PERCENT, "tickCount": 4, "gradientThickness": 10}
    grid = _encoded(
        _mark("rect"),
        x=_text("context", title="Base before _ base after"),
        y=change,
        color=_number("rate", scale=_ROOT | {"scheme": "cividis", "reverse": True}, legend=legend),
        tooltip=[_text("context"), *tips],
    )
    bars = _encoded(_mark("bar", color=BLUE), x=rate, y=change, tooltip=tips)
    return {"spectrum": bars, "contexts": grid}


def _fit() -> Spec:
    x = _number("expected", title="Expected -log10 p")
    ideal = _encoded(_mark("line", color=GREY, strokeDash=[4, 3]), x=x, y=_number("expected"))
    observed = _number("observed", title="Observed -log10 p")
    return {"layer": [ideal, _encoded(_mark("point", color=BLUE, filled=True), x=x, y=observed)]}


def _families() -> Spec:
    return _encoded(
        _mark("bar", color=BLUE),
        x=_text(
            "size",
            sort=None,
            title="Fragments of a molecule",
            axis={"labelAngle": 0, "labelOverlap": True},
        ),
        y=_number("molecules", title="Molecules", axis={"format": "~s"}),
        tooltip=[_text("size"), _number("molecules", format=",d")],
    )


def _replicates() -> Spec:
    def side(field: str, title: str) -> Spec:
        axis = {"title": title, "labelExpr": _PERCENT, "values": [0, *_DECADES[:4]]}
        return _number(field, scale={"type": "symlog", "constant": 0.0005}, axis=axis)

    kinds = ["Call", "Replicates disagree", "Other filter"]
    x, y = side("own", "In this library"), side("others", "In the others")
    points = _encoded(
        _mark("point", filled=True, size=60),
        x=x,
        y=y,
        color=_text(
            "kind", scale={"domain": kinds, "range": [BLUE, VERMILION, GREY]}, legend=_LEGEND
        ),
        shape=_text(
            "kind", scale={"domain": kinds, "range": ["circle", "cross", "square"]}, legend=_LEGEND
        ),
        tooltip=[
            _text("place"),
            _text("filter"),
            _number("own", format=".3~p"),
            _number("others", format=".3~p"),
        ],
    )
    return {
        "layer": [_encoded(_mark("line", "equal", color=GREY, strokeDash=[4, 3]), x=x, y=y), points]
    }


def _tracked() -> Spec:
    kinds = ["Detected", "Partial", "Not detected", "Too shallow", "Limit of detection"]
    shared = {
        "y": _text("label", sort=None, title=None, axis={"labelLimit": 200}),
        "color": _text(
            "kind",
            scale={"domain": kinds, "range": [VERMILION, ORANGE, INK, GREY, BLUE]},
            legend=_LEGEND,
        ),
    }
    shapes = {"domain": kinds, "range": ["diamond", "cross", "circle", "square", "triangle-left"]}
    axis = {
        "title": "VAF, with its 95% interval",
        "labelExpr": _PERCENT,
        "values": [0, *_DECADES[:6]],
    }
    x = _number(
        "af",
        scale={"type": "symlog", "constant": 1e-5},
        axis=axis | {"labelOverlap": True, "orient": "top"},
    )
    points = _encoded(
        _mark("point", filled=True, size=70, opacity=1),
        x=x,
        shape=_text("kind", scale=shapes, legend=_LEGEND),
        tooltip=[_text("label"), _text("kind"), _fraction_tip("af")],
        **shared,
    )
    ends = {"x": x | {"field": "af_low"}, "x2": {"field": "af_high"}}
    return {"layer": [_encoded(_mark("rule", "intervals"), **ends, **shared), points]}


def _course() -> Spec:
    kinds = ["Changed", "Unclear", "No change"]
    axis = {"title": "VAF", "labelExpr": _PERCENT, "values": [0, *_DECADES[:5]]}
    return _encoded(
        _mark("line", point=True, strokeWidth=1.5),
        x=_text(
            "time",
            sort=None,
            title="Time",
            scale={"type": "point"},
            axis={"labelAngle": 0, "labelOverlap": True},
        ),
        y=_number("af", scale={"type": "symlog", "constant": 1e-4}, axis=axis),
        detail=_text("allele"),
        color=_text(
            "kind", scale={"domain": kinds, "range": [VERMILION, ORANGE, BLUE]}, legend=_LEGEND
        ),
        strokeDash=_text(
            "kind", scale={"domain": kinds, "range": [[1, 0], [8, 3], [2, 3]]}, legend=_LEGEND
        ),
        tooltip=[_text("allele"), _text("time"), _fraction_tip("af")],
    )


def specifications() -> dict[str, Spec]:
    charts = {"strands": _strands(), "others": _others(), "fit": _fit(), "families": _families()}
    charts |= (
        {"replicates": _replicates(), "tracked": _tracked(), "course": _course(), "reads": _reads()}
        | _along()
        | _spectrum()
    )
    return {name: _SHARED | chart for name, chart in charts.items()}


def sensitivity_curves(power: float) -> Spec:
    kinds = ["snv", "insertion", "deletion"]
    colour = _text("kind", scale={"domain": kinds, "range": [BLUE, ORANGE, GREEN]}, legend=_LEGEND)
    shape = _text("kind", scale={"domain": kinds}, legend=_LEGEND)
    steps = [x * decade for decade in _DECADES for x in (1, 2, 5)]
    axis = {"title": "Planted fraction", "labelExpr": _PERCENT, "values": steps}
    x = _number("fraction", scale={"type": "log", "nice": False, "padding": 12}, axis=axis)
    y = _number("sensitivity", scale={"domain": [0, 1]}, axis=_fraction_axis("Found"))
    ends = {"y": y | {"field": "low"}, "y2": {"field": "high"}}
    layers = [
        _encoded(_mark("rule", "limits", color=GREY), y={"datum": power}),
        _encoded(
            _mark("rule", "limits", strokeDash=[4, 3]),
            x=x | {"field": "stated_median"},
            color=colour,
        ),
        _encoded(_mark("line", "curves"), x=x, y=y, color=colour),
        _encoded(_mark("rule", "curves"), x=x, color=colour, **ends),
        _encoded(
            _mark("point", "curves", filled=True, size=60), x=x, y=y, color=colour, shape=shape
        ),
    ]
    return _SHARED | {"layer": layers}
