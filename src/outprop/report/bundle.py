"""Vega as one script. That takes seconds, so setup.py runs this file and stores it."""

from pathlib import Path

STORED = Path(__file__).parent / "page" / "vega.js"


def vega() -> str:
    if STORED.is_file():
        return STORED.read_text("utf-8")
    import vl_convert

    bundle = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
    notice = "/* Vega, Vega-Lite and Vega-Embed: (c) University of Washington, BSD-3-Clause */\n"
    return notice + bundle.replace("</script", "<\\/script")
