"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hawkesdask.errors import InputError
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.names import node_columns
from hawkesdask.readers.table import Rows, table_events, typed_table


def read_parquet(path: Path, intake: Intake) -> Batches:
    with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False) as file:
        own = file.schema_arrow.names
        # A partitioned data set may keep the labels in its folders' names, as in node=3/.
        keys = dict(part.split("=", 1) for part in path.parent.parts if "=" in part)
        asked = np.atleast_1d(intake.options.node).tolist()
        keys = {
            name: unquote(value)
            for name, value in keys.items()
            if name not in own and (name in asked or node_columns([name]))
        }
        names = [*own, *keys]

        def rows(columns: list[int]) -> Iterator[Rows]:
            wanted, done = [names[column] for column in columns], 0
            size = BATCH if len(columns) <= 3 else max(BATCH // len(columns), 256)
            stored = [name for name in wanted if name in own]
            for batch in file.iter_batches(size, columns=stored, use_threads=False):
                batch.validate(full=True)
                cells = [
                    batch.column(name) if name in own else _constant(keys[name], len(batch))
                    for name in wanted
                ]
                yield Rows(np.arange(done + 1, done + 1 + len(batch)), cells)
                done += len(batch)
            if done != file.metadata.num_rows:
                raise InputError(f"it is damaged: {done:,} of {file.metadata.num_rows:,} rows read")

        table = typed_table(names, rows)
        table.title = path.stem
        yield from table_events(table, intake)


def _constant(value: str, size: int) -> pa.Array:
    return pa.repeat(int(value) if value.isdecimal() and value == str(int(value)) else value, size)
