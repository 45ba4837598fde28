"""A config whose paths are absolute, so that it holds in the folder of the results."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from outprop.errors import OutpropError
from outprop.pipeline.config import checked_config
from outprop.pipeline.samples import as_list, find_beside, load_samples

_FILES = (
    *("ref", "targets", "primers", "hotspots", "track"),
    *("annotation", "population", "foreign", "truth"),
)


def absolute(path: Path | str) -> str:
    """Returns the absolute path of a file that must be there."""
    if not Path(path).is_file():
        found = "a folder" if Path(path).is_dir() else "no such file"
        raise OutpropError(f"{path}: expected a file, found {found}")
    return str(Path(path).absolute())


def anchored(
    stored: Mapping[str, Any], file: Path | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns the config with absolute paths.

    ``given`` overrides what is ``stored`` in the file, whose paths may be relative to it.
    """
    rivals = {"fdr": "alpha", "alpha": "fdr", "panel": "cohort", "cohort": "panel"}
    stored = {key: value for key, value in stored.items() if rivals.get(key) not in given}
    config = checked_config({**stored, **given}, as_module=False)

    def finder(key: str) -> Callable[[str], str]:
        if file is None or key in given:
            return absolute
        return lambda entry: absolute(find_beside(entry, file, f"{file}: {key}"))

    listed, find = config["samples"], finder("samples")
    if isinstance(listed, str):
        listed, find = listed if "samples" in given else find(listed), absolute
    samples = load_samples(listed)
    config["samples"] = {}
    for name, sample in samples.items():
        try:
            row = {
                "bam": [*map(find, sample.bam)],
                "vcf": sample.vcf and find(sample.vcf),
                "control": [entry if entry in samples else find(entry) for entry in sample.control],
                **{x: getattr(sample, x) for x in ("replicate_of", "patient", "time", "role")},
                **{
                    x: entry if entry in samples else find(entry)
                    for x, entry in (("normal", sample.normal), ("track", sample.track))
                    if entry
                },
            }
        except OutpropError as error:
            raise OutpropError(f"{sample.place}{error}") from None
        config["samples"][name] = {key: value for key, value in row.items() if value}
    for key in config.keys() & {"panel", "replicate"}:
        config[key] = [x if x in samples else finder(key)(x) for x in as_list(config[key])]
    if "normal" in config and config["normal"] not in samples:
        config["normal"] = finder("normal")(config["normal"])
    return config | {key: finder(key)(config[key]) for key in _FILES if key in config}
