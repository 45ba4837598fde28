"""The report's charts, as Vega-Lite without data. The page fills in the named data sets."""

from typing import Any

import altair as alt

# Okabe and Ito's colours. Marks also differ in shape or dash, so that colour is never alone.
BLUE, ORANGE, GREEN, VERMILION, GREY, INK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#a6adb4",
    "#1c2630",
)
_PERCENT = "format(datum.value, '.3~p')"
_LEGEND = alt.Legend(
    title=None,
    orient="top",
    direction="horizontal",
    symbolStrokeWidth=3,
    columns={"expr": "width < 560 ? 2 : 5"},
)


def _chart(name: str) -> alt.Chart:
    return alt.Chart(alt.NamedData(name))


def _fraction_axis(title: str | None) -> alt.Axis:
    return alt.Axis(title=title, labelExpr=_PERCENT, tickCount=5, labelOverlap=True)


def _strands() -> Any:
    base = _chart("rows").encode(alt.Y("label:N", sort=None, title=None))
    axis = alt.Axis(title="Count (square-root scale)", tickCount=5, tickMinStep=1)
    noise = base.mark_bar(color=GREY, opacity=0.6, height=18).encode(
        alt.X("reach:Q", scale=alt.Scale(type="sqrt"), axis=axis)
    )
    mean = base.mark_tick(color=INK, thickness=2, size=18).encode(x="mean:Q")
    seen = base.mark_point(color=VERMILION, filled=True, size=130, opacity=1).encode(x="calls:Q")
    return alt.layer(noise, mean, seen)


def _others() -> Any:
    colours = alt.Scale(domain=[True, False], range=[VERMILION, BLUE])
    return (
        _chart("rows")
        .mark_bar(height=14)
        .encode(
            alt.Y("label:N", sort=None, title=None, axis=alt.Axis(labelLimit=230)),
            alt.X(
                "af:Q",
                scale=alt.Scale(type="sqrt"),
                axis=_fraction_axis("Fraction (square-root scale)"),
            ),
            alt.Color("own:N", scale=colours, legend=None),
            tooltip=["label:N", alt.Tooltip("af:Q", format=".3~p", title="fraction")],
        )
    )


def _along() -> tuple[Any, Any]:
    """The x axis counts positions along the target. Contigs are marked where they begin."""
    x = alt.X("offset:Q", axis=None, scale=alt.Scale(nice=False, domain={"expr": "[0, size]"}))
    size = alt.param(name="size", value=1)
    labelled = x.axis(
        title="Position along the target", grid=False, tickCount=6, format=",d", labelOverlap=True
    )
    kinds = ["Detection limit", "Background", "Highest noise", "Call", "Filtered out"]
    colour = alt.Color(
        "kind:N",
        scale=alt.Scale(domain=kinds, range=[BLUE, GREEN, GREY, VERMILION, ORANGE]),
        legend=_LEGEND,
    )
    shapes = ["stroke", "stroke", "circle", "diamond", "cross"]
    shape = alt.Shape("kind:N", scale=alt.Scale(domain=kinds, range=shapes), legend=_LEGEND)
    y = alt.Y(
        "value:Q",
        scale=alt.Scale(type="log", domain={"expr": "[least, 1]"}),
        axis=alt.Axis(
            title="Fraction", labelExpr=_PERCENT, values=[10.0**-n for n in range(8)], minExtent=52
        ),
    )
    tips = ["kind:N", "place:N", alt.Tooltip("value:Q", format=".3~p", title="fraction")]
    edges = _chart("contigs").mark_rule(color=GREY, strokeDash=[3, 3]).encode(x)
    names = (
        _chart("contigs")
        .mark_text(
            align="left",
            baseline="bottom",
            dx=3,
            y={"expr": "height - 2"},
            color="#55606b",
            limit={"expr": "datum.length / size * width - 5"},
            fontSize=11,
        )
        .encode(x, text="name:N")
    )
    lines = (
        _chart("lines")
        .mark_line(interpolate="step-after", strokeWidth=1.5)
        .encode(x, y, colour, tooltip=tips)
    )
    noise = (
        _chart("noise").mark_point(filled=True, size=14).encode(x, y, colour, shape, tooltip=tips)
    )
    calls = (
        _chart("calls")
        .mark_point(filled=True, size=90, opacity=1)
        .encode(x, y, colour, shape, tooltip=tips)
    )
    depth = (
        _chart("depth")
        .mark_area(interpolate="step-after", color=GREY)
        .encode(
            labelled,
            alt.Y("depth:Q", axis=alt.Axis(title="Depth", format="~s", tickCount=3, minExtent=52)),
            tooltip=["place:N", alt.Tooltip("depth:Q", format=",.0f")],
        )
    )
    return (
        alt.layer(edges, noise, lines, calls, names)
        .add_params(size, alt.param(name="least", value=1e-5))
        .properties(height=290),
        depth.add_params(size).properties(height=80),
    )


def _spectrum() -> tuple[Any, Any]:
    change = alt.Y("change:N", sort=None, title=None)
    tips = ["change:N", alt.Tooltip("rate:Q", format=".2~p")]
    bars = (
        _chart("rows")
        .mark_bar(color=BLUE)
        .encode(change, alt.X("rate:Q", axis=_fraction_axis("Errors per base")), tooltip=tips)
    )
    legend = alt.Legend(title=None, labelExpr=_PERCENT, tickCount=4, gradientThickness=10)
    grid = (
        _chart("rows")
        .mark_rect()
        .encode(
            change,
            alt.X("context:N", title="Base before _ base after"),
            alt.Color(
                "rate:Q",
                scale=alt.Scale(type="sqrt", scheme="cividis", reverse=True),
                legend=legend,
            ),
            tooltip=["context:N", *tips],
        )
    )
    return bars.properties(height=240), grid.properties(height=240)


def _fit() -> Any:
    base = _chart("rows").encode(alt.X("expected:Q", title="Expected -log10 p"))
    ideal = base.mark_line(color=GREY, strokeDash=[4, 3]).encode(y="expected:Q")
    seen = base.mark_point(color=BLUE, filled=True).encode(
        alt.Y("observed:Q", title="Observed -log10 p")
    )
    return alt.layer(ideal, seen).properties(height=240)


def specifications() -> dict[str, Any]:
    charts = {"strands": _strands(), "others": _others(), "fit": _fit()}
    charts["track"], charts["depth"] = _along()
    charts["spectrum"], charts["contexts"] = _spectrum()
    return {
        name: chart.properties(width="container", autosize={"type": "fit-x", "contains": "padding"})
        .configure(font="system-ui, sans-serif")
        .configure_view(stroke=None)
        .configure_axis(
            labelFontSize=12, titleFontSize=12, titleFontWeight="normal", gridColor="#e8ebee"
        )
        .configure_legend(labelFontSize=12)
        .to_dict()
        for name, chart in charts.items()
    }
