"""Running a study's page: until interrupted, or in a thread beside a notebook's event loop."""

import asyncio
import concurrent.futures
import html
import secrets
import socket
import threading
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import uvicorn

from jaxpbo.study import _links
from jaxpbo.study.page._display import Display
from jaxpbo.study.page._guard import check_address
from jaxpbo.study.page._routes import application


class _Server(uvicorn.Server):
    """It says when it has started."""

    ready: Callable[[], None]

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self.ready()


class Page:
    """A page that is being served at `url`, until `stop()`."""

    def __init__(self, display: Display, host: str, port: int, token: str | None) -> None:
        if token is None and _links.any_made(display.session):
            token = secrets.token_urlsafe(16)
        check_address(host, token)
        app = application(display, token)
        family, name = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
        try:
            self._listener = socket.create_server((host, port), family=family, backlog=1024)
        except (OSError, OverflowError) as error:
            raise OSError(
                f"could not listen on {name}:{port} ({error}); try another port"
            ) from None
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        query = f"?token={quote(token, safe='')}" if token else ""
        self.url = f"http://{name}:{self._listener.getsockname()[1]}/{query}"
        config = uvicorn.Config(
            app,
            log_config=None,  # which would close the handlers of the program around it
            access_log=False,
            log_level="warning",
            proxy_headers=False,
            lifespan="off",
            ws="none",
        )
        self._server = _Server(config)
        self._started = concurrent.futures.Future[None]()
        self._thread = threading.Thread(target=self._run_beside, daemon=True)

    def run(self, ready: Callable[[], None] = lambda: None) -> None:
        """Until it is interrupted or stopped. `ready` is called once it takes requests."""
        self._server.ready = ready
        try:
            # Not by `asyncio.run`, which nest_asyncio replaces by one that uvicorn cannot call.
            with self._listener, asyncio.Runner() as runner:
                runner.get_loop().set_task_factory(_task)
                runner.run(self._server.serve([self._listener]))
        except KeyboardInterrupt:
            return
        except (Exception, SystemExit) as error:  # uvicorn exits where it cannot start
            if self._server.started:
                raise
            raise OSError(f"the page could not start ({type(error).__name__}: {error})") from error

    def start(self) -> "Page":
        """In a thread. It returns once the page takes requests, and raises if it never will."""
        self._thread.start()
        self._started.result()
        return self

    def _run_beside(self) -> None:
        failure: BaseException = OSError("the page ended before it took requests")
        try:
            self.run(lambda: self._started.set_result(None))
        except BaseException as error:
            if self._started.done():
                raise
            failure = error
        if not self._started.done():
            self._started.set_exception(failure)

    def stop(self) -> None:
        """Once it returns, the port is free."""
        self._server.should_exit = True
        self._thread.join()

    def __repr__(self) -> str:
        return f"Page at {self.url}"

    def _repr_html_(self) -> str:
        return f'<a href="{html.escape(self.url)}" target="_blank">Open the study\'s page</a>'


def serve(display: Display, host: str, port: int, token: str | None) -> Page | None:
    page = Page(display, host, port, token)

    def announce() -> None:
        print(f"Serving {display.session.path.name} at {page.url}", flush=True)

    if not _in_event_loop():
        page.run(announce)
        return None
    page.start()
    announce()
    return page


def _task(loop: asyncio.AbstractEventLoop, coroutine: Any, **options: Any) -> Any:
    """Python's own kind. From 3.14 on, `current_task` misses the kind that nest_asyncio puts in."""
    import _asyncio  # if that comes before asyncio, asyncio does not find it and tracks no task

    return _asyncio.Task(coroutine, loop=loop, **options)


def _in_event_loop() -> bool:
    try:
        return asyncio.get_running_loop() is not None
    except RuntimeError:
        return False
