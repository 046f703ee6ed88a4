"""Experiments behind `jaxpbo run`: configs, jobs and result files. Not a public API."""
