"""The public names, signatures, options and flags, as data. A release may only add to them.

After adding something, run this file as a script to record it.
"""

import dataclasses
import inspect
import json
import re

import typer
from helpers import FIXTURES

import jaxpbo as pbo
from jaxpbo import cli
from jaxpbo.experiment import config
from jaxpbo.inference._fit import FitInfo
from jaxpbo.methods import _bope, _pbo
from jaxpbo.methods._options import Options
from jaxpbo.study import _records

PINNED = FIXTURES / "surface.json"
REFERENCE = (FIXTURES.parents[1] / "docs/reference.md").read_text()
PROMISED = {"__call__", *re.findall(r"`(\w+)`", REFERENCE)}


def parameters(function):
    """Each as `name` or `name=default`, with `*` before those that are keywords only."""

    def text(p):
        plain = isinstance(p.default, bool | int | float | str | tuple | None)
        default = "" if p.default is p.empty else f"={p.default!r}" if plain else "=..."
        return "*" * (p.kind is p.KEYWORD_ONLY) + p.name + default

    found = inspect.signature(function).parameters.values()
    return [text(p) for p in found if not re.match(r"_|self$", p.name)]


def python_names(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from python_names(value, f"{name}.")
            continue
        yield prefix + name, parameters(value)
        if inspect.isclass(value):
            yield from members(value, prefix + name)


def members(kind, title):
    """Those that the reference lists. The others are interfaces between our own layers."""
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    others = dir(dict) if title.startswith("results.") else ["summary", "table"]
    for name in sorted({*fields, *dir(kind)} & PROMISED - {*others}):
        value = None if name in fields else getattr(kind, name)
        if callable(value) and (name == "__call__" or not name.startswith("_")):
            yield f"{title}.{name}", parameters(value)
        elif not name.startswith("_") and name not in fields:
            yield f"{title}.{name}", []


def flags(command, title):
    yield title, [f"*{p.opts[0]}" if p.opts[0][0] == "-" else p.name for p in command.params]
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{title} {name}")


def properties(kind):
    return [name for name, value in vars(kind).items() if isinstance(value, property)]


def options(name):
    given, measured = Options({}), name in _bope.RECIPES
    for anchors in [None] * (measured or name in ("default", "sharpened-kg")) + [[[0.5]]] * (
        not measured
    ):
        (_bope if measured else _pbo).build(name, [[0.0], [1.0]], anchors, given)
    if name == "default":  # some options bring in a part, and others belong to a space
        given.assume({"factor": 8.0, "hedge_ratio": 200.0})
        _pbo.build(name, {"x": pbo.space.Float(0, 1)}, None, given)
    return [f"*{option}" for option in sorted(given.known)]


def surface():
    returned = (
        _records.Question,
        _records.Answer,
        _records.Estimate,
        _records.Best,
        _records.Sample,
        _records.Rater,
        _records.Needs,
        _records.Need,
        FitInfo,
    )
    stored = config.Config, config.ProblemEntry, config.MethodEntry
    records = {f"the fields of {k.__name__}": [*parameters(k), *properties(k)] for k in returned}
    records |= {f"the keys of a {kind.__name__}": parameters(kind) for kind in stored}
    records |= {f"the options of {name}": options(name) for name in pbo.methods.names()}
    listed = {"methods": pbo.methods.names(), "problems": pbo.problems.names()}
    names = {f"the {kind}": [f"*{name}" for name in names] for kind, names in listed.items()}
    commands = dict(flags(typer.main.get_command(cli.app), "jaxpbo"))
    return dict(python_names(pbo)) | records | names | commands


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
