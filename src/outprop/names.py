"""Sample names."""

from pathlib import Path


def sample_name(path: Path) -> str:
    """A file's stem, less .gz."""
    return (path.with_suffix("") if path.suffix.lower() in (".gz", ".bgz") else path).stem


def as_spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
