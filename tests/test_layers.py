"""Imports flow one way, as the map in docs/contributing.md draws them; private members stay so."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "jaxpbo").rglob("*.py")
}


def imported(path):
    """The package's own modules that a file names, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in FILES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {name: set(imported(path)) & FILES.keys() for name, path in FILES.items()}


def test_there_is_no_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(FILES)


def test_the_map_names_every_module_and_none_imports_from_below():
    section = (ROOT / "docs/contributing.md").read_text().split("## A map of the code")[1]
    rows = re.findall(r"^\| (`[^|]*) \|", section.split("\n## ")[0], re.MULTILINE)
    layer = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)/?`", row)}

    def depth(module):
        return layer[module.partition(".")[2].partition(".")[0] or "__init__"]

    assert layer.keys() - {"__init__"} == {name.split(".")[1] for name in FILES if "." in name}
    upward = [(a, b) for a, targets in IMPORTS.items() for b in targets if depth(b) > depth(a)]
    assert not upward


def test_no_module_reaches_for_another_modules_private_members():
    """But for the fields of a state or of duels, which the modules of their own folder share."""

    def defined(path, kinds):
        nodes = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kinds))
        return {getattr(node, "name", None) or ast.unparse(node.target) for node in nodes}

    reached = []
    for path in FILES.values():
        own = defined(path, ast.FunctionDef | ast.AnnAssign) | {"_replace", "_fields", "_exit"}
        own |= set(re.findall(r"self\.(_\w+)(?::.*)? = ", path.read_text()))
        for shared in (path.with_name("_state.py"), path.with_name("_duels.py")):
            own |= defined(shared, ast.AnnAssign) if shared.exists() else set()
        for node in ast.walk(ast.parse(path.read_text())):
            private = isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)
            if private and node.attr not in own and ast.unparse(node.value) != "self":
                reached.append(f"{path.name}: {ast.unparse(node)}")
    assert not reached


def test_a_study_holds_no_statistics():
    """It reaches the models only through `replay`, and uses neither JAX nor SciPy's fits."""
    core = "inference|acquisitions|likelihoods|kernels|posterior|search"
    core += "|loop|panel|bope|_math|noise|model"
    for name, path in FILES.items():
        if name.startswith("jaxpbo.study"):
            assert not [m for m in IMPORTS[name] if re.match(rf"jaxpbo\.({core}|replay\._)", m)], (
                name
            )
            numerical = (
                r"import jax\b|from jax\b|statistics|scipy\W+(import )?(stats|optimize|special)"
            )
            assert not re.search(rf"{numerical}|np\.(linalg|random|var|std)\b", path.read_text()), (
                name
            )
