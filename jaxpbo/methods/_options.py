"""A caller's options, which a recipe hands out to its parts."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve
from jaxpbo.inference._refinement import Refinement


class Options:
    """Each option goes to the part that it belongs to; a leftover is an error."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.given, self.known = given, set[str]()

    def assume(self, usual: Mapping[str, Any]) -> None:
        """Values for those options that were not given."""
        self.given = {**usual, **self.given}

    def take(self, name: str, default: Any = None) -> Any:
        self.known.add(name)
        return self.given.get(name, default)

    def remove(self, name: str) -> Any:
        """An option that no part may take, even if it has a field of that name."""
        self.known.add(name)
        value, self.given = self.given.get(name), {k: v for k, v in self.given.items() if k != name}
        return value

    def part(self, name: str, usual: Any, named: Mapping[str, Any]) -> Any:
        """A part, which a config can only give by name."""
        value = self.take(name, usual)
        return named[checks.choice(name, value, named)] if isinstance(value, str) else value

    def pick(self, *names: str) -> dict[str, Any]:
        """Keyword arguments for those of the names that were given."""
        self.known.update(names)
        return {name: self.given[name] for name in names if name in self.given}

    def apply(self, part: Any, but: tuple[str, ...] = ()) -> Any:
        """A part with any of its own fields that were given."""
        if not dataclasses.is_dataclass(part) or isinstance(part, type):
            return part
        if isinstance(part, Refinement):
            part = evolve(part, start=self.apply(part.start))
        fields = (f.name for f in dataclasses.fields(part) if f.init and f.name not in but)
        return dataclasses.replace(part, **self.pick(*fields))
