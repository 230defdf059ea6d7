"""Bounds on a file, far above real use. docs/files.md lists the main ones."""

# Text and Parquet that are read in batches. Row numbers are stored in 32 bits, which hold 2,147 million.
FILE_BYTES = 2**40
FILE_ROWS = 2_000_000_000
FILE_CELLS = 100_000_000_000
# What is held in memory whole.
WHOLE_BYTES = 4 * 2**30
ROWS = 50_000_000
CELLS = 500_000_000
# Tables pack 3 to 50 times and a bomb 1,000 times. Small files are exempt from the ratio.
PACKING_RATIO = 250
PACKING_RATIO_FROM_BYTES = 64 * 2**20
COLUMNS = 10_000
SHEET_CELLS = 50_000_000
SHEET_TEXT_BYTES = 2**30
LINE_CHARACTERS = 1_000_000
CELL_CHARACTERS = 1_000
HEADER_SEARCH_ROWS = 200
FIRST_YEAR = 1900
LAST_YEAR = 2200
PERIOD_NUMBER = 9_999
# More than the days from the first year to the last.
DISTINCT_PERIODS = 120_000


def unpacked_bytes(packed_bytes: int, whole: bool) -> int:
    """The most that a file of this size may unpack to."""
    return min(
        WHOLE_BYTES if whole else FILE_BYTES, max(PACKING_RATIO_FROM_BYTES, PACKING_RATIO * packed_bytes)
    )
