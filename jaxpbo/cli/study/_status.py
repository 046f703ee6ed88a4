"""What a study asks of its raters, and how far it has come."""

import dataclasses
from json import dumps
from typing import Annotated, Any

import typer

from jaxpbo._io.text import printable
from jaxpbo.cli import _prose, _wording
from jaxpbo.cli._tables import Json
from jaxpbo.cli.study._flags import File, Prompt, Quota
from jaxpbo.study._study import Study, progress_of


def status(file: File, json: Json = False) -> None:
    """Show the prompt, the quota, everyone's progress, and the samples to make and to keep."""
    study = Study.open(file)
    answers, progress, needs = len(study.answers), progress_of(study), study.needs
    if json:
        given = [{"rater": rater, "answers": count} for rater, count in progress.items()]
        fields = {"prompt": study.prompt, "quota": study.quota, "answers": answers}
        print(dumps(fields | {"progress": given, "needs": dataclasses.asdict(needs)}))
        return
    space, quota = study.space, study.quota
    print(printable(f"{file} has {_wording.space(space)}."))
    _print_settings(study)
    print(f"Answers: {answers:,}")
    for rater, count in progress.items():
        if rater is not None or quota or len(progress) > 1:
            share = f" of {quota:,}{', done' * (count >= quota)}" if quota else ""
            print(printable(f"  {rater or 'Without a rater'}: {count:,}{share}"))
    if study.samples or needs.keep:
        print(*_wording.needs(needs, space), sep="\n")


def configure(
    file: File,
    prompt: Prompt = None,
    quota: Quota = None,
    no_prompt: Annotated[bool, typer.Option("--no-prompt", help="Clear the prompt.")] = False,
    no_quota: Annotated[bool, typer.Option("--no-quota", help="Clear the quota.")] = False,
) -> None:
    """Change the prompt or the quota. A page that is being served follows."""
    changes: dict[str, Any] = {}
    for name, value, clear in (("prompt", prompt, no_prompt), ("quota", quota, no_quota)):
        if clear and value is not None:
            raise ValueError(f"give --{name} or --no-{name}, and not both")
        if clear or value is not None:
            changes[name] = value
    if not changes:
        raise ValueError("give --prompt, --quota, --no-prompt or --no-quota")
    study = Study.open(file)
    study.configure(**changes)
    _print_settings(study)


def _print_settings(study: Study) -> None:
    first, *more = _prose.lines(study.prompt or "none", " " * len("Prompt: "))
    print(f"Prompt: {first.lstrip()}", *more, sep="\n")
    print(f"Quota: {quota:,} for each rater" if (quota := study.quota) else "Quota: none")
