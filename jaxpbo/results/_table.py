"""A table of results, and its Markdown, LaTeX and CSV. A label stays text in each."""

import csv
import io
import math
import operator
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo._io.files import write
from jaxpbo._io.tables import inert
from jaxpbo._io.text import printable
from jaxpbo.results._statistics import standard_error

SUFFIXES = (".md", ".tex", ".csv")
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # which the end of a row would take as its own
    **{chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "o"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{"±": r"$\pm$", "−": "$-$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$"},
}


class Table(dict[str, np.ndarray]):
    """Columns by name, as `pandas.DataFrame` and `polars.DataFrame` take them.

    It prints as Markdown. That and LaTeX round the numbers, and CSV does not.

    Attributes:
        caption: what the figures are, in a sentence or two.
    """

    def __init__(self, columns: Mapping[str, Any], caption: str = "") -> None:
        super().__init__({name: np.asarray(column) for name, column in columns.items()})
        self.caption = caption

    def to_markdown(self) -> str:
        titles, rows = self._texts()
        inert_rows = ([_MARKDOWN.sub(r"\\\g<0>", cell) for cell in row] for row in rows)
        return markdown(titles, inert_rows) + "\n"

    def to_latex(self) -> str:
        """A `tabular` for the package booktabs, with the caption as a comment."""
        titles, rows = self._texts()
        numeric = [self[name].dtype.kind in "iuf" for name in self]
        forms = [_latex_number if own else _latex for own in numeric]
        body = (" & ".join(map(operator.call, forms, row)) for row in rows)
        return "\n".join(
            [
                *[f"% {printable(self.caption)}"] * bool(self.caption),
                rf"\begin{{tabular}}{{{''.join('lr'[own] for own in numeric)}}}",
                r"\toprule",
                " & ".join(map(_latex, titles)) + r" \\",
                r"\midrule",
                *(rf"{line} \\" for line in body),
                r"\bottomrule",
                r"\end{tabular}" + "\n",
            ]
        )

    def to_csv(self) -> str:
        text = io.StringIO()
        columns = ([*map(_stored, column.tolist())] for column in self.values())
        csv.writer(text, lineterminator="\n").writerows([self, *zip(*columns, strict=True)])
        return text.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        """In the form that its name ends with: .md, .tex or .csv."""
        path, forms = Path(path), (self.to_markdown, self.to_latex, self.to_csv)
        if (suffix := path.suffix.lower()) not in SUFFIXES:
            raise ValueError(f"a table's name must end in {', '.join(SUFFIXES)}, got {path.name}")
        write(path, forms[SUFFIXES.index(suffix)]().encode())

    def __str__(self) -> str:
        return markdown(*self._texts()) + f"\n\n{printable(self.caption)}" * bool(self.caption)

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def _texts(self) -> tuple[list[str], list[tuple[str, ...]]]:
        columns = ([*map(_rounded, column.tolist())] for column in self.values())
        return [name.replace("_", " ") for name in self], [*zip(*columns, strict=True)]


def of_rows(rows: Sequence[Mapping[str, Any]], caption: str = "") -> Table:
    """A number that a row lacks is NaN."""
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    return Table({name: [row.get(name, np.nan) for row in rows] for name in names}, caption)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Of cells that are Markdown already."""
    cells = [[*row, *[""] * (len(header) - len(row))] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def estimate(values: Any) -> str:
    """The mean ± its standard error, to two digits of that, or to three of a mean that has none."""
    mean, error = float(np.mean(values)), float(standard_error(values))
    if not error > 1e-9 * abs(mean):
        return f"{mean:.3g}"
    if max(abs(mean), error) < 1e-3:
        return f"{mean:.1e} ± {error:.1e}"
    digits = max(min(1 - math.floor(math.log10(error)), 5), 0)
    return f"{mean:z.{digits}f} ± {error:.{digits}f}"


def _rounded(value: Any) -> str:
    if not isinstance(value, float):
        return printable(str(value))
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:z#.3g}" if value else "0"


def _stored(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    return inert(printable(value)) if isinstance(value, str) else value


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)|'(?=')", r"\g<0>{}", "".join(_LATEX.get(c, c) for c in text))


def _latex_number(text: str) -> str:
    digits, _, power = text.replace("inf", r"\infty").partition("e")
    return f"${digits}" + (rf" \times 10^{{{int(power)}}}$" if power else "$") if text else ""
