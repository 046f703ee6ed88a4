"""The data: questions and their answers, and the rows that inference makes of them."""

from jaxpbo.duels._duels import Duels, appended, as_ranks, last_winner

__all__ = ["Duels", "appended", "as_ranks", "last_winner"]
