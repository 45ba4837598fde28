"""Vega as one script, which setup.py stores when the package is built."""

from pathlib import Path

STORED = Path(__file__).parent / "page" / "vega.js"


def vega() -> str:
    return STORED.read_text("utf-8")


def bundled() -> str:
    import vl_convert

    bundle = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
    notice = "/* Vega, Vega-Lite and Vega-Embed: (c) University of Washington, BSD-3-Clause */\n"
    return notice + bundle.replace("</script", "<\\/script")
