"""A study's web page, and its server."""
