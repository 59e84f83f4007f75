"""Where the table is in a sheet, and which of its columns are which markets."""
