"""Experiments behind `jaxpbo run`: configs, result files, tables and figures. Not a public API."""
