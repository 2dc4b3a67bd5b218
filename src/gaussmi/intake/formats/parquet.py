"""Parquet files."""

from dataclasses import replace
from io import BytesIO

import pyarrow.parquet

from gaussmi.intake.formats.compression import check_unpacked
from gaussmi.intake.formats.pandas_frame import read_frame
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, check_rows, locate


def read_parquet(raw: bytes, request: Request, origin: str) -> RawTable:
    file = pyarrow.parquet.ParquetFile(BytesIO(raw))
    check_rows(file.metadata.num_rows, origin)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_unpacked(sum(group.total_byte_size for group in groups), len(raw), origin)
    header = file.schema_arrow.names
    wanted = [header[k] for k in locate(header, request, origin).values()]
    table = read_frame(file.read(wanted).to_pandas(integer_object_nulls=True), request, origin)
    return replace(table, unread=tuple(name for name in header if name not in wanted and name != "__index_level_0__"))
