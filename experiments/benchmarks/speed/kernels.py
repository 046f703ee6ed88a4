"""The kernels of a compiled run, by the source that they come from.

XLA builds each fusion of its optimised program on its own, so their number sets the time to
compile, and much of a round's. A copy is not compiled, but takes time in each round.
"""

import argparse
import collections
import re
from pathlib import Path

import jax

import jaxpbo as pbo
from jaxpbo._tracing.compiler import compiler_options
from jaxpbo.results._table import markdown

ROUNDS = 150
_PACKAGE = str(Path(pbo.__file__).parent)
_INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%\S+ = .*? (fusion|copy)\(.*$", re.MULTILINE)


def optimised(method: str, problem: str) -> str:
    """The text of the program that XLA compiles for one run."""
    task = pbo.problems.get(problem)
    recipe = pbo.methods.get(method, task.bounds, task.anchors)
    run = jax.jit(lambda *arguments: pbo.optimize(*arguments, ROUNDS))
    lowered = run.lower(jax.random.key(0), recipe, task.judge)
    return lowered.compile(compiler_options()).as_text()


def sources(text: str) -> dict[str, tuple[str, str]]:
    """For each stack frame in the program's header: the innermost file of ours, and its line."""

    def section(title: str) -> dict[str, str]:
        lines = text.partition(f"\n{title}\n")[2].partition("\n\n")[0].splitlines()
        return dict(line.split(" ", 1) for line in lines)

    def field(entry: str, name: str) -> str:
        return re.search(rf"\b{name}=(\d+)", entry)[1]

    files, places, found = section("FileNames"), section("FileLocations"), {}
    for frame, entry in section("StackFrames").items():
        place = places[field(entry, "file_location_id")]
        path = files[field(place, "file_name_id")].strip('"')
        if path.startswith(_PACKAGE):
            found[frame] = path.removeprefix(_PACKAGE + "/"), field(place, "line")
    return found


def kernels(text: str, lines: bool) -> collections.Counter:
    """How many fusions and copies each file has, or each line."""
    known, counts = sources(text), collections.Counter()
    for computation in text.split("\n\n"):
        if re.match(r"\s*%(fused|wrapped)_", computation):
            continue
        for instruction in _INSTRUCTION.finditer(computation):
            frame = re.search(r"stack_frame_id=(\d+)", instruction[0])
            source = known.get(frame and frame[1], ("XLA's own",))
            counts[":".join(source[: 1 + lines]), instruction[1]] += 1
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["laplace-eubo", "default"])
    parser.add_argument("--problem", default="hartmann3")
    parser.add_argument("--lines", action="store_true", help="count by line, and not by file")
    parser.add_argument("--top", type=int, default=10, help="how many sources to list")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for method in args.methods:
        counts = kernels(optimised(method, args.problem), args.lines)
        names = sorted({name for name, _ in counts}, key=lambda name: -counts[name, "fusion"])
        rows = [(name, counts[name, "fusion"], counts[name, "copy"]) for name in names]
        total = ("All", sum(row[1] for row in rows), sum(row[2] for row in rows))
        shown = [[*map(str, row)] for row in (total, *rows[: args.top])]
        print(markdown([f"`{method}`", "Fusions", "Copies"], shown) + "\n")


if __name__ == "__main__":
    main()
