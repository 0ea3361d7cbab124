"""Reading CSV files, workbooks and TOML files as people save them."""

from alm_ph.tables.names import spreadsheet_safe
from alm_ph.tables.options import TableOptions

__all__ = ["TableOptions", "spreadsheet_safe"]
