"""A study's file: its tables, its settings, and its rows as questions and answers."""
