"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hawkesdask.errors import InputError
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.names import node_columns, scope_columns
from hawkesdask.readers.tables.table import RowBatch, SourceTable, table_events, typed_table


def read_parquet(path: Path, intake: Intake) -> Batches:
    with parquet_table(path, intake) as table:
        yield from table_events(table, intake)


@contextmanager
def parquet_table(path: Path, intake: Intake) -> Iterator[SourceTable]:
    with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False) as file:
        own = file.schema_arrow.names
        # A partitioned data set may keep the labels in its folders' names, as in node=3/.
        keys = dict(part.split("=", 1) for part in path.parent.parts if "=" in part)
        asked = np.atleast_1d(intake.options.node).tolist()
        keys = {
            name: unquote(value)
            for name, value in keys.items()
            if name not in own and (name in asked or node_columns([name]) or scope_columns([name]))
        }
        ranges = _named_ranges(file.schema_arrow)
        ranges = {
            name: each for name, each in ranges.items() if len(each) == file.metadata.num_rows
        }
        names = [*ranges, *own, *keys]

        def unstored(name: str, start: int, size: int) -> pa.Array:
            if name in ranges:
                return pa.array(ranges[name][start : start + size])
            return _constant(keys[name], size)

        def rows(columns: list[int]) -> Iterator[RowBatch]:
            wanted = [names[column] for column in columns]
            done = 0
            size = BATCH if len(columns) <= 3 else max(BATCH // len(columns), 256)
            stored = [name for name in wanted if name in own]
            for batch in file.iter_batches(size, columns=stored, use_threads=False):
                batch.validate(full=True)
                cells = [
                    batch.column(name) if name in own else unstored(name, done, len(batch))
                    for name in wanted
                ]
                yield RowBatch(np.arange(done + 1, done + 1 + len(batch)), cells)
                done += len(batch)
            if done != file.metadata.num_rows:
                raise InputError(f"it is damaged: {done:,} of {file.metadata.num_rows:,} rows read")

        table = typed_table(names, rows)
        table.title = path.stem
        yield table


def _named_ranges(schema: pa.Schema) -> dict[str, range]:
    """pandas stores an index of evenly spaced integers as a description, and not as a column."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    return {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index.get("name") not in (None, *schema.names)
    }


def _constant(value: str, size: int) -> pa.Array:
    return pa.repeat(int(value) if value.isdecimal() and value == str(int(value)) else value, size)
