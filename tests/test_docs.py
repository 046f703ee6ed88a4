"""The docs' examples run, the configs load, and the public names are the documented ones."""

import inspect
import operator
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import command
import jax
import msgspec
import pytest
from helpers import compiled_latex

import jaxpbo as pbo
from jaxpbo.experiment import config, jobs
from jaxpbo.study.storage._settings import read_space

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "\n".join(blocks(page, "python"))
    assert "assert " in source
    with jax.enable_x64(False):
        exec(compile(source, page.name, "exec"), {})


@pytest.mark.parametrize(
    "page", ["README.md", "docs/start.md", "docs/texts.md", "docs/research.md"]
)
@pytest.mark.slow
def test_the_commands_of_the_first_pages(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "mine.py").write_text(blocks(ROOT / "docs/research.md", "python")[0])
    lines = [
        shlex.split(line, comments=True)
        for block in blocks(ROOT / page, "sh")
        for line in block.splitlines()
    ]
    runs = [
        command.run(tmp_path, *line[1:])
        for line in lines
        if line[0] == "jaxpbo" and "serve" not in line
    ]
    assert runs and not any(run.returncode for run in runs), runs
    assert any(tmp_path.rglob("*.png"))
    for paper in blocks(ROOT / page, "tex"):
        assert "mine:method & default & $20$" in (tmp_path / "tests.tex").read_text()
        assert compiled_latex(tmp_path, paper).startswith(b"%PDF")


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            assert (
                not anchor
                or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
            )


def test_configs_build():
    texts = [path.read_text() for path in (ROOT / "configs").glob("*.toml")]
    for text in texts + [block for page in PAGES for block in blocks(page, "toml")]:
        settings = config.parse(tomllib.loads(text))
        assert {problem.name for problem in settings.problems} <= set(pbo.problems.names())
        work, _ = jobs.build(msgspec.structs.replace(settings, problems=settings.problems[:1]))
        assert len(work) == len(settings.methods)


def test_the_spaces_and_sheets_of_the_docs_and_the_example(tmp_path):
    (space,), (answers,), (outcomes,) = (
        blocks(ROOT / "docs/formats.md", kind) for kind in ("ini", "csv", "cfg")
    )
    (catalogue,) = blocks(ROOT / "docs/files.md", "csv")
    assert tomllib.loads(outcomes)["outcomes"]["yield"] == {"better": "higher", "unit": "%"}
    for name, text in (("a.toml", space), ("a.csv", catalogue), ("b.csv", answers)):
        (tmp_path / name).write_text(text)
    space, arguments = read_space(tmp_path / "a.toml")
    assert pbo.Study.create(tmp_path / "a.db", space, **arguments).space["grind"].step == 0.05
    assert pbo.space.Catalogue.from_csv(tmp_path / "a.csv", report=print).features == (
        "cocoa",
        "origin",
    )
    study = pbo.Study.create(tmp_path / "b.db", {name: space[name] for name in ("dose", "bean")})
    assert study.import_csv(tmp_path / "b.csv") == 1 and study.answers[0].winner == 1

    params = {name: kind.low for name, kind in read_space(ROOT / "examples/sunset.toml")[0].items()}
    picture = runpy.run_path(str(ROOT / "examples/sunset.py"))["render"](params)
    assert ElementTree.fromstring(picture).tag.endswith("svg")


def test_the_reference_gives_the_real_signatures():
    (block,) = blocks(ROOT / "docs/reference.md", "py")
    calls = re.findall(r"^([\w.]+)(\(.*\))  #", block, re.MULTILINE)
    assert len(calls) == len([line for line in block.splitlines() if line])
    for name, listed in calls:
        found = inspect.signature(operator.attrgetter(name)(pbo)).parameters.values()
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in found])
        assert listed == str(bare)


def test_the_reference_lists_exactly_the_public_names():
    rows = re.findall(
        r"^\| `([a-z]+)` \| (.*) \|$", (ROOT / "docs/reference.md").read_text(), re.MULTILINE
    )
    listed = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    assert listed.pop("jaxpbo") | listed.keys() == set(pbo.__all__)
    assert listed == {module: set(getattr(pbo, module).__all__) for module in listed}
    for page, names in (("methods", pbo.methods.names()), ("problems", pbo.problems.names())):
        assert all(f"`{name}`" in (ROOT / "docs" / f"{page}.md").read_text() for name in names)
