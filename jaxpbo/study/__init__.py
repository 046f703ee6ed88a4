"""A study with a person, kept in one file: a thin stateful layer over the pure core."""
