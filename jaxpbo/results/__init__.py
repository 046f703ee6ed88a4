"""What `jaxpbo run` saved, as arrays, tables, paired tests and figures."""

from jaxpbo.results._results import Results, load
from jaxpbo.results._table import Table

__all__ = ["Results", "Table", "load"]
