"""Spaces that the tests of studies share, since each new shape of space is compiled."""

import jaxpbo as pbo
from jaxpbo.space import Catalogue, Choice, Float, Int

SPACE = {
    "time": Float(5, 600, log=True),
    "dose": Int(1, 3),
    "bean": Choice(["kenya", "=1+1", "<script>"]),
}
SWEETS = Catalogue([{"name": f"sweet {i}", "sugar": (3 * i) % 10 / 2} for i in range(10)])


def option(time=60.0, dose=2, bean="kenya"):
    return {"time": time, "dose": dose, "bean": bean}


def create(folder, space=SPACE, name="study.db", **arguments):
    return pbo.Study.create(folder / name, space, **arguments)


def play(study, utility, rounds):
    questions = []
    for _ in range(rounds):
        questions.append(question := study.ask())
        values = [utility(shown) for shown in question.options]
        study.tell(question.id, winner=values.index(max(values)))
    return questions


def taste(shown):
    return shown["dose"] - abs(shown["time"] - 100) / 100 + (shown["bean"] == "=1+1")


def content(study):
    return [(answer.options, answer.ranks) for answer in study.answers]


def report(study):
    """The best option, and the results behind it."""
    results = study._session.results()
    return results.best(), results.report
