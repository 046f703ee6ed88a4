"""The experiments of the four papers. docs/papers.md says what they show."""
