"""Draws docs/method.png: every substitution of the ctDNA standard, with its limit of detection."""

import argparse
from pathlib import Path

import vl_convert

import outprop

COLOURS = {"Error": "#9aa0a6", "Limit of detection": "#1a73e8", "Variant": "#d93025"}


def points(folder):
    """Yields the marks. The amplicons are laid end to end."""
    ref = folder / "ref.fa"
    table = outprop.judge(
        outprop.count(folder / "mixture.bam", ref, targets=folder / "targets.bed")
    )
    table = table[table["ref"].str.len() + table["alt"].str.len() == 2]
    table = table.assign(x=table.groupby(["chrom", "pos"], sort=False).ngroup())
    for row in table[table["calls"] > 0].itertuples():
        yield {"x": row.x, "vaf": row.af, "kind": "Variant" if row.filter == "PASS" else "Error"}
    for x, limit in table.groupby("x")["limit"].max().items():
        yield {"x": x, "vaf": limit, "kind": "Limit of detection"}


def chart(values):
    scale = {"domain": list(COLOURS), "range": list(COLOURS.values())}
    marks = [
        {"type": "circle", "size": 16},
        {"type": "line", "strokeWidth": 1, "interpolate": "step"},
        {"type": "circle", "size": 70, "opacity": 1},
    ]
    y_axis = {"format": "~%", "values": [0.0001, 0.001, 0.01, 0.1, 1]}
    return {
        "data": {"values": values},
        "width": 640,
        "height": 260,
        "encoding": {
            "x": {"field": "x", "type": "quantitative", "title": "Position along the amplicons"}
            | {"axis": {"grid": False}, "scale": {"nice": False}},
            "y": {"field": "vaf", "type": "quantitative", "title": "VAF"}
            | {"axis": y_axis, "scale": {"type": "log", "nice": False, "padding": 10}},
            "color": {"field": "kind", "scale": scale, "legend": {"title": None, "orient": "top"}},
        },
        "layer": [
            {"transform": [{"filter": {"field": "kind", "equal": kind}}], "mark": mark}
            for kind, mark in zip(COLOURS, marks, strict=True)
        ],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    figure = chart(list(points(parser.parse_args().data / "reads/ctdna")))
    path = Path(__file__).parents[1] / "docs/method.png"
    path.write_bytes(vl_convert.vegalite_to_png(figure, scale=1.5))
