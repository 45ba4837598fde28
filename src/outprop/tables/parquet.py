"""The stored form of counts and panels: a row for each site, with a list of its alleles."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from outprop import __version__
from outprop.arrays import Array
from outprop.counts.blocks import Alleles, Block, Counts, Sites
from outprop.counts.keys import contig_of, make_keys, position_of
from outprop.counts.streams import BLOCK_SITES, even_blocks
from outprop.errors import OutpropError

FORMAT_VERSION = 2  # 1 has neither molecules nor what tells of alleles on one read
_FACTS = (
    "sample",
    "complete",
    "has_indels",
    "stranded",
    "settings",
    "reads",
    "bases",
    "members",
    "library",
    "has_tiers",
    "regions",
)


def _arrow(values: Array) -> pa.Array:
    return pa.array(values, pa.string() if values.dtype == object else None)


def _as_table(block: Block, contigs: pa.Array) -> pa.Table:
    keys = block.sites.key
    fields = {x: _arrow(values) for x, values in block.alleles.columns().items() if x != "key"}
    offsets = np.append(np.searchsorted(block.alleles.key, keys), block.alleles.size)
    return pa.table(
        {
            "chrom": contigs.take(contig_of(keys)),
            "pos": position_of(keys) + 1,
            **{name: values for name, values in block.sites.columns().items() if name != "key"},
            "alleles": pa.ListArray.from_arrays(
                offsets.astype(np.int32), pa.StructArray.from_arrays(fields.values(), fields)
            ),
        }
    )


def write_parquet(counts: Counts, path: Path) -> None:
    contigs = pa.array(list(counts.contigs), pa.string())
    blocks = even_blocks(counts.blocks())
    first = _as_table(next(blocks, Block.concat([])), contigs)
    with pq.ParquetWriter(
        path,
        first.schema,
        compression="zstd",
        use_dictionary=["chrom"],
        column_encoding=dict.fromkeys(("pos", "depth_fwd", "depth_rev"), "DELTA_BINARY_PACKED"),
        write_statistics=["chrom", "pos"],
        write_page_checksum=True,
    ) as writer:
        writer.write_table(first)
        for block in blocks:
            writer.write_table(_as_table(block, contigs))
        facts = {
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "contigs": list(counts.contigs.items()),
            "targets": None if counts.targets is None else counts.targets.tolist(),
            **{name: getattr(counts, name) for name in _FACTS},
        }
        writer.add_key_value_metadata({"outprop": json.dumps(facts)})


def _as_block(batch: pa.RecordBatch, contigs: dict[str, int]) -> Block:
    chrom = batch["chrom"].dictionary_encode()
    index = np.array([contigs[name] for name in chrom.dictionary.to_pylist()])
    keys = make_keys(index[chrom.indices.to_numpy()], batch["pos"].to_numpy() - 1)
    sites = {name: batch[name].to_numpy() for name in batch.schema.names[2:-1]}
    listed = batch["alleles"].flatten()
    alleles = {f.name: listed.field(f.name).to_numpy(zero_copy_only=False) for f in listed.type}
    of_allele = np.repeat(keys, np.diff(batch["alleles"].offsets.to_numpy()))
    return Block(Sites.of(key=keys, **sites), Alleles.of(key=of_allele, **alleles))


def read_parquet(path: Path, name: str) -> Counts:
    def corrupt(error: Exception) -> OutpropError:
        return OutpropError(f"{name}: the file is truncated or corrupt ({str(error).strip()})")

    try:
        file = pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False)
        facts = json.loads((file.metadata.metadata or {}).get(b"outprop", "null"))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise corrupt(error) from error
    if facts is None:
        raise OutpropError(f"{name}: expected counts written by outprop, found other Parquet")
    if facts["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise OutpropError(
            f"{name}: expected counts of format version up to {FORMAT_VERSION}, found version "
            f"{facts['format_version']}; upgrade outprop"
        )
    contigs = dict(facts["contigs"])
    index = {contig: at for at, contig in enumerate(contigs)}

    def blocks() -> Iterator[Block]:
        try:
            for group in range(file.num_row_groups):
                for batch in file.read_row_group(group, use_threads=False).to_batches(BLOCK_SITES):
                    if batch.num_rows:
                        yield _as_block(batch, index)
        except (pa.ArrowException, OSError) as error:
            raise corrupt(error) from error

    targets = None if facts["targets"] is None else np.array(facts["targets"], np.int64)
    return Counts(
        name,
        contigs=contigs,
        blocks=blocks,
        targets=targets,
        **{x: facts[x] for x in _FACTS if x in facts},
    )
