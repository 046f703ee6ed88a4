"""The routes of a study's page. They serve that page only, and are not a public interface."""

import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from jaxpbo._io import tables
from jaxpbo.study import _answering, _asking, _links
from jaxpbo.study._session import entry
from jaxpbo.study.page import _media
from jaxpbo.study.page._actions import Actions, StaleError, require_quota_open
from jaxpbo.study.page._display import Display
from jaxpbo.study.page._guard import Guard, Limiter, refusal, turned_away
from jaxpbo.study.sheets import _export

_KINDS = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_INERT = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # for an SVG
_ANSWERING = ("status", "view", "answer", "fail", "back", "question", "tell", "undo")
_STEERING = ("steer", "include", "retire", "suggest")
_NEEDS_TOKEN = "raters have links now, so this page needs a token; serve it again"
_OWNERS = "that is only for the study's owner, on a page that is not blind"


def application(display: Display, token: str | None) -> Starlette:
    session, limiter = display.session, Limiter()
    files = {path.name: path for path in Path(__file__).with_name("static").iterdir()}

    async def file(request: Request) -> Response:
        path = files.get(request.path_params.get("name", "index.html"))
        if path is None:
            return turned_away(request, 404, "there is no such file")
        return Response(path.read_bytes(), media_type=_KINDS[path.suffix])

    async def media(request: Request) -> Response:
        data = display.cards.gallery.media(request.path_params["name"])
        if data is None:
            return refusal(404, "the study has no such picture or sound")
        return _ranged(data, request.headers.get("range", ""))

    async def answers(request: Request) -> Response:
        if token is None and await run_in_threadpool(_links.any_made, session):
            return refusal(403, _NEEDS_TOKEN)
        if not await run_in_threadpool(allowed, "results", None):
            return refusal(403, _OWNERS)
        data = await run_in_threadpool(lambda: tables.write(_export.of(session.history())))
        name = quote(f"{session.path.stem}-answers.csv", errors="replace")
        saved = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
        return Response(data, headers=saved, media_type="text/csv")

    async def nowhere(request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        return turned_away(request, error.status_code, "there is no such address")

    def allowed(action: str, rater: str | None) -> bool:
        if action == "results":
            with session.open() as (file, _):
                return display.sees_results(file, rater)
        return display.steers(rater) or (action == "best" and display.shared)

    async def act(request: Request) -> Response:
        action, rater = request.path_params["action"], None
        try:
            if request.scope["path"].startswith("/rater/"):
                rater = await run_in_threadpool(
                    _links.holder, session, request.headers.get("x-link", "")
                )
                if rater is None:
                    return refusal(401, "this link is not valid, or was revoked; ask for a new one")
                if slowed := limiter.refusal(rater):
                    return slowed
            elif token is None and await run_in_threadpool(_links.any_made, session):
                return refusal(403, _NEEDS_TOKEN)
            if action not in (*_ANSWERING, *_STEERING, "best", "results"):
                return refusal(404, "there is no such action")
            if action not in _ANSWERING and not await run_in_threadpool(allowed, action, rater):
                return refusal(403, _OWNERS)
            body = json.loads(await request.body())
            if not isinstance(body, dict):
                raise ValueError("a post must be a JSON object")
            return JSONResponse(await run_in_threadpool(_done, display, action, body, rater))
        except StaleError as error:
            return refusal(409, error)
        except (TypeError, ValueError, RecursionError) as error:
            return refusal(400, error)
        except OSError as error:
            return refusal(503, error)

    routes = [
        route
        for area in ("/rater", "")
        for route in (
            Route(f"{area}/", file),
            Route(f"{area}/media/{{name}}", media),
            Route(f"{area}/api/{{action}}", act, methods=["POST"]),
            Route(f"{area}/{{name}}", file),
        )
    ]
    return Starlette(
        routes=[Route("/api/answers", answers), *routes],
        middleware=[Middleware(Guard, token=token)],
        exception_handlers={404: nowhere},
    )


def _done(display: Display, action: str, body: dict[str, Any], rater: str | None) -> Any:
    match action:
        case "status":
            return display.status(rater)
        case "view":
            return display.view(rater, bool(body.get("answering")), bool(body.get("onward")))
        case "results":
            return display.findings.results(rater is None, body.get("rows"))
        case "answer" | "fail" | "back" | "steer":
            with (actions := display.actions(rater)).lock:
                _acted(actions, action, body)
                return display.status(rater)
    return _plain(display, action, body, rater)


def _acted(actions: Actions, action: str, body: dict[str, Any]) -> None:
    match action, body.get("how"):
        case "answer", _:
            actions.answer(body.get("id"), body.get("ranks"), body.get("failed", []))
        case "fail", _:
            actions.fail(body.get("id"), body.get("index"), body.get("failed", []))
        case "back", _:
            actions.undo(body.get("last"))
        case _, "retire" | "restore" as how:
            actions.retire(body.get("last"), json.loads(body.get("key", "")), how == "retire")
        case _, "include":
            actions.include(body.get("last"), json.loads(body.get("key", "")))
        case _, "suggest":
            actions.suggest(body.get("last"), body.get("n"))
        case _:
            raise ValueError("there is no such way to steer")


def _plain(display: Display, action: str, body: dict[str, Any], rater: str | None) -> Any:
    """The routes for programs, which need not say what a page showed."""
    session = display.session
    match action:
        case "question":
            return display.question(rater)
        case "best":
            return display.findings.best(rater is None)
        case "tell":
            with session.open(write=True) as (file, ledger):
                row = entry(file, body.get("id", 0), rater)
                if row.ranks is None:
                    require_quota_open(file, ledger, row.rater)
                answer = None, body.get("ranks"), False, False, body.get("failed", ())
                return _answering.record(file, ledger, row, *answer).id
        case "undo":
            return _answering.undo(session, body.get("id") or 0, rater).id
        case "include":
            return _asking.ask(session, False, json.loads(body.get("key", "")), None).id
        case "retire":
            return _asking.retire(session, json.loads(body.get("key", "")), body.get("undo", False))
    return len(_asking.suggest(session, body.get("n", 0)))


def _ranged(data: bytes, wanted: str) -> Response:
    """The whole, or the one range of bytes that was asked for, as a phone does for a sound."""
    headers = {"Content-Security-Policy": _INERT, "Accept-Ranges": "bytes"}
    kind = _media.type_of(data)
    found = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", wanted.strip(), re.ASCII)
    if not found or not any(found.groups()):
        return Response(data, 200, headers, kind)
    first, last = found.groups()
    start = int(first) if first else max(len(data) - int(last), 0)
    end = min(int(last) + 1, len(data)) if first and last else len(data)
    if start >= end:
        return Response(b"", 416, headers | {"Content-Range": f"bytes */{len(data)}"})
    return Response(
        data[start:end],
        206,
        headers | {"Content-Range": f"bytes {start}-{end - 1}/{len(data)}"},
        kind,
    )
