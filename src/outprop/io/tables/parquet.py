"""The stored form of counts and panels: a row for each site, and a row group for each block."""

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

FORMAT_VERSION = 4  # 3 lacks haplotypes; 2 also a panel's dispersions; 1 also UMI families
# The attributes of Counts that the metadata holds, and those that have another name there.
_STORED_AS = {"has_umis": "has_tiers"}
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
    "has_umis",
    "regions",
    "has_haplotypes",
    "unknown_sites",
    "has_outliers",
    "checksums",
)


def _arrow(values: Array) -> pa.Array:
    return pa.array(values, pa.string() if values.dtype == object else None)


def _as_table(block: Block, contigs: pa.Array) -> pa.Table:
    """Returns a row for each site.

    The first holds all alleles, as a list for each site would take Parquet twice as long as all the
    rest.
    """
    keys, alleles = block.sites.key, block.alleles.columns()
    listed = pa.record_batch({name: _arrow(values) for name, values in alleles.items()})
    with pa.ipc.new_stream(stream := pa.BufferOutputStream(), listed.schema) as writer:
        writer.write_batch(listed)
    packed = stream.getvalue()
    offsets = pa.py_buffer((np.arange(len(keys) + 1) > 0) * np.int32(packed.size))
    columns = {
        "chrom": contigs.take(contig_of(keys)),
        "pos": pa.array(position_of(keys) + 1),
        **{x: pa.array(values) for x, values in block.sites.columns().items() if x != "key"},
        "alleles": pa.Array.from_buffers(pa.binary(), len(keys), [None, offsets, packed]),
    }
    fields = [pa.field(name, values.type, nullable=False) for name, values in columns.items()]
    return pa.table(list(columns.values()), schema=pa.schema(fields))


def write_parquet(counts: Counts, path: Path) -> None:
    contigs = pa.array(list(counts.contigs), pa.string())
    blocks = even_blocks(counts.blocks())
    first = _as_table(next(blocks, Block.concat([])), contigs)
    whole = [field.name for field in first.schema if pa.types.is_integer(field.type)]
    with pq.ParquetWriter(
        path,
        first.schema,
        compression="zstd",
        use_dictionary=[x for x in first.schema.names if x not in (*whole, "alleles")],
        column_encoding=dict.fromkeys(whole, "DELTA_BINARY_PACKED"),
        write_statistics=["chrom", "pos"],
        write_page_checksum=True,
        write_batch_size=BLOCK_SITES,
    ) as writer:
        writer.write_table(first)
        for block in blocks:
            writer.write_table(_as_table(block, contigs))
        facts = {
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "contigs": list(counts.contigs.items()),
            "targets": None if counts.targets is None else counts.targets.tolist(),
            **{_STORED_AS.get(x, x): getattr(counts, x) for x in _FACTS},
        }
        writer.add_key_value_metadata({"outprop": json.dumps(facts)})


def _as_block(table: pa.Table, contigs: dict[str, int]) -> Block:
    """Returns the block of one row group."""
    (batch,) = table.combine_chunks().to_batches()
    chrom = batch["chrom"].dictionary_encode()
    index = np.array([contigs[name] for name in chrom.dictionary.to_pylist()])
    keys = make_keys(index[chrom.indices.to_numpy()], batch["pos"].to_numpy() - 1)
    sites = {name: batch[name].to_numpy() for name in batch.schema.names[2:-1]}
    if pa.types.is_list(batch["alleles"].type):  # format 1
        listed = batch["alleles"].flatten()
        columns = {field.name: listed.field(field.name) for field in listed.type}
        columns["key"] = pa.array(np.repeat(keys, np.diff(batch["alleles"].offsets.to_numpy())))
    else:
        listed = pa.ipc.open_stream(batch["alleles"][0].as_buffer()).read_next_batch()
        columns = dict(zip(listed.schema.names, listed.columns, strict=True))
    alleles = {name: values.to_numpy(zero_copy_only=False) for name, values in columns.items()}
    return Block(Sites.of(key=keys, **sites), Alleles.of(**alleles))


def read_parquet(path: Path, name: str, only_counts: bool = False) -> Counts:
    """Returns stored counts. With ``only_counts``, nothing is read of the sites but their depth."""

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
        columns = ["chrom", "pos", "depth_fwd", "depth_rev", "alleles"] if only_counts else None
        try:
            for group in range(file.num_row_groups):
                if file.metadata.row_group(group).num_rows:
                    yield _as_block(file.read_row_group(group, columns, use_threads=False), index)
        except (pa.ArrowException, OSError) as error:
            raise corrupt(error) from error

    targets = None if facts["targets"] is None else np.array(facts["targets"], np.int64)
    return Counts(
        name,
        contigs=contigs,
        blocks=blocks,
        targets=targets,
        **{x: facts[key] for x in _FACTS if (key := _STORED_AS.get(x, x)) in facts},
    )
