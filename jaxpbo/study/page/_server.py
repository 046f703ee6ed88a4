"""Running a study's page: until interrupted, or in a thread beside a notebook's event loop."""

import asyncio
import contextlib
import html
import secrets
import socket
import threading
from urllib.parse import quote

import uvicorn

from jaxpbo.study import _links
from jaxpbo.study.page._display import Display
from jaxpbo.study.page._guard import check_address
from jaxpbo.study.page._routes import application


class Page:
    """A page that is being served at `url`, until `stop()`."""

    def __init__(self, display: Display, host: str, port: int, token: str | None) -> None:
        if token is None and _links.any_made(display.session):
            token = secrets.token_urlsafe(16)
        check_address(host, token)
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
            application(display, token),
            log_config=None,  # which would close the handlers of the program around it
            access_log=False,
            log_level="warning",
            proxy_headers=False,
            lifespan="off",
            ws="none",
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self.run, daemon=True)

    def run(self) -> None:
        with self._listener, contextlib.suppress(KeyboardInterrupt):
            self._server.run([self._listener])

    def start(self) -> "Page":
        self._thread.start()
        return self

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
    print(f"Serving {display.session.path.name} at {page.url}", flush=True)
    with contextlib.suppress(RuntimeError):  # if there is no event loop
        asyncio.get_running_loop()
        return page.start()
    page.run()
    return None
