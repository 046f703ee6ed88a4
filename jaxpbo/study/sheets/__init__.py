"""A study's answers as spreadsheets."""
