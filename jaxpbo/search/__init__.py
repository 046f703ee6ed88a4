"""The one search: for the next question, and for the option to recommend."""

from jaxpbo.search._search import Search, best_point, best_query, finalists

__all__ = ["Search", "best_point", "best_query", "finalists"]
