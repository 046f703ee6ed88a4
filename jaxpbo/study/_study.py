"""`Study`: questions and answers in a file, and what the core makes of them."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any

from jaxpbo._io import tables
from jaxpbo._tracing import checks
from jaxpbo.sheets._columns import Flags
from jaxpbo.space._codec import Listed
from jaxpbo.study import _answering, _asking, _links, _measuring, _needs, _plots, _widening
from jaxpbo.study._history import History
from jaxpbo.study._records import (
    Answer,
    Best,
    Estimate,
    Needs,
    Option,
    Question,
    Rater,
    Sample,
)
from jaxpbo.study._results import Results
from jaxpbo.study._session import Session, bare, entry
from jaxpbo.study.page import _media
from jaxpbo.study.page._display import Display
from jaxpbo.study.sheets import _export, _runs
from jaxpbo.study.storage import _file
from jaxpbo.study.storage._settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxpbo.study.page._server import Page

PathLike = str | os.PathLike[str]


class Study:
    """A search for what a person or a panel likes best. Get one from `create` or `open`.

    All its state is in the file at `path`, which other threads and processes may use at the same
    time. A call that returns has saved its change, and one that raises has changed nothing.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()
        self._session = Session(self.path)
        with self._session.open(verify=True) as (file, ledger):
            ledger.answers(file)

    @classmethod
    def create(
        cls,
        path: PathLike,
        space: Any,
        anchors: Sequence[Any] | None = None,
        seed: int = 0,
        *,
        num_options: int = 2,
        initial: int = 2,
        rho: float = 0.0,
        constraints: Sequence[str] | None = None,
        start: Any = None,
        reuse: bool = False,
        aim: str = "best",
        outcomes: Mapping[str, Any] | None = None,
        prompt: str | None = None,
        quota: int | None = None,
    ) -> "Study":
        """Start a study in a new file.

        Args:
            space: a dict from names to `jaxpbo.space` parameters, or a `Catalogue`.
            anchors: options that the person knows well and judges reliably: dicts, or items' names.
            num_options: in each question, up to 10.
            initial: questions that are spread over the space before the model chooses any.
            rho: how much unreliability counts against an option; 10 keeps close to the anchors. At
                0 they only shape the noise, as far as the answers bear them out.
            constraints: linear ones among the parameters, such as "flour + sugar == 100".
            start: a known good option. It is shown first, and the best is expected around it.
            reuse: whether samples keep, so that each later question needs at most one new one.
            aim: "best" asks what finds the best option, and "order" what settles the whole ranking.
            outcomes: what is measured of each sample, which the person then compares: for each name
                "higher", "lower" or "free", or such as {"better": "higher", "unit": "%"}.
            prompt: what raters are asked, such as "Which is clearer?".
            quota: how many answers each rater gives, not counting skips. The page and the
                terminal's dialogue end there; `ask` and `tell` do not.
        """
        first = space, anchors, seed, num_options, initial, rho
        settings = Settings.checked(*first, constraints, start, reuse, aim, outcomes)
        settings = settings.configured(prompt, quota).possible()
        stored = settings.dump(), _media.of_catalogue(space), settings.format
        _file.create(Path(path).expanduser().absolute(), *stored)
        return cls(path)

    @classmethod
    def open(cls, path: PathLike) -> "Study":
        return cls(path)

    @property
    def space(self) -> Any:
        return Settings.load(self._session.settings.dump()).codec.space

    @property
    def prompt(self) -> str | None:
        """What raters are asked."""
        return self._session.settings.prompt

    @property
    def quota(self) -> int | None:
        """How many answers each rater gives."""
        return self._session.settings.quota

    @property
    def answers(self) -> list[Answer]:
        """Oldest first, with skips and without those that were undone."""
        with self._session.open() as (file, ledger):
            return ledger.answers(file)

    @property
    def pending(self) -> list[Question]:
        """The questions that await an answer, in the order that `ask` gives them."""
        with self._session.open() as (file, ledger):
            return [ledger.question(entry) for entry in file.pending()]

    @property
    def samples(self) -> list[Sample]:
        """All that `suggest` has given or `observe` was told of, oldest first."""
        with self._session.open() as (file, ledger):
            return ledger.made(file)

    @property
    def needs(self) -> Needs:
        """Which options to make and to keep for the questions to come, and if a batch is over."""
        return _needs.needs(self._session.history())

    @property
    def retired(self) -> list[Option]:
        with self._session.open() as (file, ledger):
            return ledger.retired(file)

    @property
    def raters(self) -> list[Rater]:
        """In the order in which they came. The figures of one who has not answered are NaN."""
        with self._session.open() as (file, _):
            names = file.raters()
        return self._session.results().raters(names) if names else []

    def ask(self, new: bool = False, *, include: Any = None, rater: str | None = None) -> Question:
        """The first pending question; or, if there is none or `new` is set, another.

        With an option to `include`, it is one that shows that option, and it goes first in line.
        Each `rater` of a panel has questions of their own, and is known from their first.
        """
        return _asking.ask(self._session, new, include, self._session.rater(rater))

    def suggest(self, n: int) -> list[Sample]:
        """n distinct options to make next, chosen together. The next n questions need no others.

        A pending question that needs some other new option is withdrawn, but can still be answered.
        With outcomes they are designs to run, and allow for those that are still running.
        """
        return _asking.suggest(self._session, n)

    def observe(
        self,
        sample: Any,
        outcomes: Mapping[str, float] | None = None,
        *,
        failed: bool = False,
        replace: bool = False,
    ) -> Sample:
        """Record some or all outcomes of a sample, or that its run `failed`. Again, it is a repeat.

        Args:
            sample: its id; or a design of one's own, such as an earlier run's.
            replace: correct the earlier values of these outcomes, or an earlier failure.
        """
        return _measuring.observe(self._session, sample, outcomes, failed, replace)

    def retire(self, option: Any, *, undo: bool = False) -> None:
        """Never show or recommend an option again, or with `undo` bring it back. Its answers stay.

        A pending question that shows it is withdrawn, but can still be answered.
        """
        _asking.retire(self._session, option, undo)

    def tell(
        self,
        id: int,
        winner: int | None = None,
        *,
        ranks: Sequence[int] | None = None,
        tie: bool = False,
        skip: bool = False,
        failed: Sequence[int] = (),
        rater: str | None = None,
    ) -> Answer:
        """Answer a question in one of four ways. The same answer sent again is counted once.

        Args:
            winner: the index of the best option.
            ranks: one for each option: 0 is best, equal ranks tie, -1 is below all the ranked.
            tie: the options are equally good. This says something, and a skip does not.
            skip: ask something else.
            failed: the indices of options that did not work. It may stand alone, or with an answer
                about the others. Later questions and the recommendation keep clear of failures.
            rater: if given, the question must be theirs.
        """
        return _answering.tell(
            self._session, id, self._session.rater(rater), winner, ranks, tie, skip, failed
        )

    def compare(
        self,
        options: Sequence[Any],
        winner: int | None = None,
        *,
        ranks: Sequence[int] | None = None,
        tie: bool = False,
        failed: Sequence[int] = (),
        rater: str | None = None,
    ) -> Answer:
        """Record a comparison of one's own, of 2 to 300 options: dicts, or the names of items.

        For a `rater`, give the options as they were shown, so that a lean to one side is seen.
        """
        return _answering.compare(
            self._session, options, self._session.rater(rater), winner, ranks, tie, False, failed
        )

    def undo(self, id: int | None = None, *, rater: str | None = None) -> Answer:
        """Take back the latest answer, or that to question `id`, and return it.

        If the study had asked the question, its options come up again under a new id, unless
        one is retired. With a `rater`, only their own answers count.
        """
        return _answering.undo(self._session, id, self._session.rater(rater))

    def best(self, *, rater: str | None = None) -> Best:
        """The recommendation, with its uncertainty, its rivals and a signal to stop.

        Like every result it is one `rater`'s, or else that of the mean of a panel's utilities.
        """
        return self._session.results(rater).best()

    def ranking(self, *, rater: str | None = None) -> list[Estimate]:
        """All the items, or all the options that were compared, with the highest utility first."""
        return self._session.results(rater).ranking()

    def predict(self, options: Sequence[Any], *, rater: str | None = None) -> list[Estimate]:
        """An estimate of each option. With parameters, its chance is among these options."""
        checks.instance("options", options, list | tuple, "a list of options")
        codec = self._session.settings.codec
        checked = [codec.checked(bare(option)) for option in options]
        return self._session.results(rater).predict(checked)

    def win_probability(self, first: Any, second: Any, *, rater: str | None = None) -> float:
        """The chance that `first` beats `second` in a duel that is no tie, whatever their sides.

        It allows for noise and for what is still unknown. A panel's is that of a random rater.
        """
        pair = [self._session.settings.codec.checked(bare(option)) for option in (first, second)]
        return float(self._session.results(rater).win_probabilities(pair, [0], [1])[0])

    def plot(self, *, rater: str | None = None) -> "Figure":
        """The items' ranking, the utility along each parameter, or the outcomes' trade-offs."""
        from jaxpbo.study import _figure  # slow to import

        results = self._session.results(rater)
        if isinstance(results.codec, Listed) and not results.settings.outcomes:
            return _figure.of_ranking(results.ranking(), results.codec.space.name)
        draw = _figure.of_trade_offs if results.settings.outcomes else _figure.of_slices
        return draw(_plots.plots(results, results.best().params))

    def invite(self, rater: str) -> str:
        """A new secret for a rater's link, which is `rater/#SECRET` after the page's address.

        It replaces any earlier one. Only its hash is stored, so it cannot be shown again.
        """
        return _links.invite(
            self._session, self._session.rater("" if rater is None else rater) or ""
        )

    def revoke(self, rater: str) -> None:
        """End a rater's link. Their answers stay."""
        _links.revoke(self._session, self._session.rater("" if rater is None else rater) or "")

    def configure(
        self, *, prompt: str | EllipsisType | None = ..., quota: int | EllipsisType | None = ...
    ) -> None:
        """Change the prompt or the quota, or clear one with None. What is not given stays.

        A page that is being served follows, in any process.
        """
        with self._session.open(write=True) as (file, ledger):
            old = ledger.settings
            new = old.configured(
                old.prompt if prompt is ... else prompt, old.quota if quota is ... else quota
            )
            if (new.prompt, new.quota) != (old.prompt, old.quota):
                file.add_settings(new.dump(), (), new.format)

    def widen(self, space: Any, *, constraints: Sequence[str] | None = None) -> None:
        """Replace the space, such as by wider bounds, a further category or more items.

        The next questions try what is new. Any `constraints` replace the old ones. It is refused
        unless every option so far lies in the new space; a retired one may break the constraints.
        """
        with self._session.open(write=True) as (file, ledger):
            old, history = ledger.settings, History(ledger, file)
            space = _widening.named_as_before(old.codec.space, space)
            arguments = old.arguments() | (
                {} if constraints is None else {"constraints": constraints}
            )
            asked = [] if old.outcomes else [*map(ledger.question, file.unanswered())]
            stored = [o for question in asked for o in question.options]
            stored += [*history.shown, *history.retired, *(s.params for s in history.samples)]
            try:
                settings = Settings.checked(space, **arguments).possible()
                for option in stored:
                    check = (
                        settings.codec.stored
                        if option in history.retired
                        else settings.codec.checked
                    )
                    check(old.codec.dump(option))
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"the new space must hold all the study has so far: {error}. "
                    "To drop an option, retire it: only then may a new constraint exclude it"
                ) from None
            added = [*history.untried(), *_widening.additions(old.codec, settings.codec)]
            settings = dataclasses.replace(settings, added=tuple(added) if history.shown else ())
            file.add_settings(settings.dump(), _media.of_catalogue(space), settings.format)

    def export_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the answers to a new file, with a row for each option. A .xlsx is a workbook."""
        target = Path(path).expanduser()
        if target.exists() and (not overwrite or target.samefile(self.path)):
            raise FileExistsError(f"{target} already exists; choose another name, or overwrite it")
        tables.save(target, _export.of(self._session.history()))

    def import_csv(
        self,
        path: Any,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        header: bool | None = None,
        columns: Mapping[str, str] | None = None,
        ignore: Sequence[str] = (),
        choices: Sequence[Any] = (),
        reverse: bool = False,
        skip_invalid: bool = False,
        where: Mapping[str, Any] | None = None,
        unlisted: str | None = None,
        replace: bool = False,
        repeat: bool = False,
        report: tables.Report = None,
    ) -> int:
        """Add all the answers in a table, or none, and return how many there were.

        It is CSV, a workbook, JSON lines, a PrefLib file or a data frame, in any of the layouts of
        docs/files.md. An error names the option that is needed, if one is. In a study with outcomes
        it may also be a sheet of runs, whose new measurements are then added and counted.

        Args:
            encoding, decimal, sheet, header: as for `Catalogue.from_csv`.
            columns: titles by their roles, such as {"winner": "Kept", "loser": "Dropped"}.
            ignore: titles of columns to leave out.
            choices: the values of a choice that mean the first, the second and perhaps a tie.
                Numbers between the first two are grades.
            reverse: columns beat rows, the lower score wins, or the highest rank is best.
            skip_invalid: leave out the rows that are wrong, where they would refuse the file.
            where: keep only the rows with a value, or one of a list, such as {"valid": True}.
            unlisted: the items that a ranking does not list are "last", or "out" of it.
            replace, repeat: whether runs that the study has values of are corrections, or repeats.
            report: such as `print`, is given what was understood. Without it, whatever was left out
                or assumed is a warning.
        """
        flags = Flags(columns or {}, ignore, choices, reverse, skip_invalid, where or {}, unlisted)
        saved = tables.Saved(encoding, decimal, sheet, header)
        if replace and repeat:
            raise ValueError("give `replace` or `repeat`, and not both")
        again = "replace" if replace else "repeat" if repeat else None
        if runs := _measuring.sheet_of_runs(self._session, path, saved):
            return _measuring.imported(self._session, runs, flags, again, report)
        if again:
            raise ValueError("`replace` and `repeat` are for a sheet of runs")
        return _answering.imported(self._session, path, saved, flags, report)

    def serve(
        self,
        render: Callable[[Option], Any] | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 8765,
        token: str | None = None,
        blind: bool = False,
        share: bool = False,
    ) -> "Page | None":
        """Serve the study's page until interrupted. It needs the extra `web`.

        In a running event loop, such as a notebook's, it returns at once, with a handle that has
        `url` and `stop()`.

        Args:
            render: shows an option, in which a `Latent` is an array. It returns text or SVG; an
                array, a PIL image or a Matplotlib figure; a sound as (rate, samples); or the
                `Path` or bytes of a picture or a sound.
            token: a secret of 16 or more characters, which any `host` but loopback needs.
                Once raters have links the page needs one too, and one is made if none is given.
            blind: hide names, values and results from whoever answers. It needs something else to
                show. If raters have links, the owner still sees the results.
            share: let the raters see the panel's results.
        """
        try:
            from jaxpbo.study.page._server import serve
        except ModuleNotFoundError as error:
            raise ImportError(
                f"the page needs {error.name}: install jaxpbo's extra `web`"
            ) from None
        return serve(Display(self._session, render, blind, share), host, port, token)

    def __repr__(self) -> str:
        return f"Study.open({str(self.path)!r})"


def options_in(path: Path, id: int) -> int:
    """How many options a question has, be it pending, withdrawn or answered."""
    with Session(path).open() as (file, ledger):
        return len(ledger.question(entry(file, id)).options)


def progress_of(study: Study) -> dict[str | None, int]:
    """Everyone's answers towards the quota. Those with no rater are under None."""
    with study._session.open() as (file, _):
        raters: list[str | None] = [*file.raters()]
        return dict.fromkeys(raters or [None], 0) | file.progress()


def spelled(study: Study, rater: str | None) -> str | None:
    return study._session.rater(rater)


def results_of(study: Study, rater: str | None) -> Results:
    return study._session.results(rater)


def runs_of(study: Study, samples: Sequence[Sample]) -> list[list[Any]]:
    """A sheet of these samples, with what has been measured of them."""
    with Session(study.path).open() as (file, ledger):
        return _runs.rows(ledger.settings, samples, ledger.readings(file))
