from outprop.arrays import Array

MOST_IN_32_BITS: int

def sums_of_patterns(masks: Array, alt_reads: Array, depths: Array) -> Array:
    """Shape (patterns, 2). Counts have 64 bits, or 32 if none is above MOST_IN_32_BITS."""

def sums_by_cell(cells: Array, size: int, alt_reads: Array, exposure: Array, rate: Array) -> Array:
    """Shape (2, size): the sums of the calls, and of the exposure times the rate."""

def apply_factors(cells: Array, values: Array, doubts: Array, rate: Array, doubt: Array) -> None:
    """Multiplies the rate by its cell's value, and adds that one's doubt to its own."""

def products_of_rows(table: Array, rows: Array) -> Array:
    """Over the table's rows that each column of ``rows`` names: the products of their first three
    values, and the sums of the fifth to seventh. Shape (2, 3 * columns), in single precision."""

def distinct(keys: Array) -> tuple[Array, Array]:
    """The keys in the order in which they first occur, and each one's place among those."""
