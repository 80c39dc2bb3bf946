"""One tolerant loader for the tables that users hand in: CSV, gzip, Parquet, xlsx or a frame."""

from fastdsm.io.text.sheets import Source
from fastdsm.io.text.table import Table, read_table

__all__ = ["Source", "Table", "read_table"]
