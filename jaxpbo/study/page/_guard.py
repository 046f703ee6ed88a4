"""Who may talk to a study's page."""

import hashlib
import ipaddress
import re
import secrets
import time
from urllib.parse import quote, urlsplit

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp

from jaxpbo.study.page import _notices

LARGEST_REQUEST = 100_000  # bytes, which hold an option of the widest space
_SHORTEST_TOKEN = 16
_RATE, _BURST = 10, 60
_OWN_PATH = re.compile(r"(/rater)?/(api/\w+|media/\w+|\w+\.(js|css|svg))?$")
_PREFIX = re.compile(r"(/[\w.~%-]+)+/?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def check_address(host: str, token: str | None) -> None:
    if token is None and not _loopback(host):
        raise ValueError(
            f"other machines could reach {host!r}, so it needs a token, "
            f"such as {secrets.token_urlsafe(16)}"
        )
    if token is not None and len(token) < _SHORTEST_TOKEN:
        raise ValueError(f"a token needs at least {_SHORTEST_TOKEN} characters")


def refusal(status: int, reason: object) -> Response:
    return JSONResponse({"error": str(reason)}, status)


def turned_away(request: Request, status: int, reason: str) -> Response:
    """A refusal; or for a person who opened the address, a page that says what to do."""
    if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
        return _notices.page(status)
    return refusal(status, reason)


class Limiter:
    """Each rater may make `_RATE` requests a second, after a burst of `_BURST`."""

    def __init__(self) -> None:
        self._used: dict[str, tuple[float, float]] = {}

    def refusal(self, rater: str) -> Response | None:
        now = time.monotonic()
        used, then = self._used.get(rater, (0, now))
        used = max(used - _RATE * (now - then), 0)
        self._used[rater] = used + (used < _BURST), now
        if used < _BURST:
            return None
        response = refusal(429, f"too many requests: a link may make {_RATE} a second")
        response.headers["Retry-After"] = "1"
        return response


class Guard(BaseHTTPMiddleware):
    """With no token, only a loopback Host is served, which defeats DNS rebinding.

    What is under /rater/ passes, since each request there that needs a link is checked for one.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        super().__init__(app)
        self._token = token
        self._secret = hashlib.sha256((token or "").encode()).hexdigest()
        self._cookie = f"jaxpbo-{hashlib.sha256(self._secret.encode()).hexdigest()[:8]}"

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        path = request.scope["path"]
        if (own := _OWN_PATH.search(path[-200:])) and (self._token or own[1]):
            request.scope["path"] = own[0]  # a proxy may pass its prefix on
        rated = request.scope["path"].startswith("/rater/")
        if request.method == "GET" and path.endswith("/rater") and not request.url.query:
            response: Response | None = RedirectResponse("./rater/", 303)  # which keeps the secret
        else:
            response = None if rated else self._admit(request, path)
        response = (
            response or _check_post(request, rated or bool(self._token)) or await call_next(request)
        )
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _admit(self, request: Request, path: str) -> Response | None:
        if self._token is None:
            own = _loopback(_hostname(request.headers.get("host", "")))
            reason = "this page is only served to localhost"
            return None if own else turned_away(request, 403, reason)
        if request.method == "GET" and _same(request.query_params.get("token"), self._token):
            # The token leaves the address bar. The address is relative, to keep a proxy's prefix.
            prefix, last = request.headers.get("x-forwarded-prefix", ""), path.rpartition("/")[2]
            here = f"./{quote(last)}/" if last else "./"
            response = RedirectResponse(
                f"{prefix.rstrip('/')}/" if _PREFIX.fullmatch(prefix) else here, 303
            )
            secure = request.headers.get("x-forwarded-proto") == "https"
            response.set_cookie(
                self._cookie, self._secret, secure=secure, httponly=True, samesite="lax"
            )
            return response
        if _same(request.cookies.get(self._cookie), self._secret):
            return None
        return turned_away(request, 401, "open the address that ends in ?token=")


def _check_post(request: Request, proxied: bool) -> Response | None:
    """A proxy may rewrite Host. No other site can set the headers that then vouch for a post."""
    if request.method in ("GET", "HEAD"):
        return None
    headers = request.headers
    hosts = [headers.get("host", "")]
    if proxied:
        hosts += headers.get("x-forwarded-host", "").replace(",", " ").split()
        hosts += re.findall(r'host="?([^";, ]+)', headers.get("forwarded", ""), re.IGNORECASE)
    site = headers.get("sec-fetch-site")
    origins = [f"{s}://{h}" for h in hosts for s in ("http", "https")]
    own = headers.get("origin", origins[0]) in origins or (proxied and site == "same-origin")
    if not own or site not in (None, "same-origin"):
        return refusal(403, "a post from another site is refused")
    length = headers.get("content-length", "")
    if "transfer-encoding" in headers or not length.isdecimal() or int(length) > LARGEST_REQUEST:
        return refusal(
            413, f"a request must state its length, of at most {LARGEST_REQUEST:,} bytes"
        )
    if headers.get("content-type", "").partition(";")[0].strip() != "application/json":
        return refusal(415, "a post must be JSON")
    return None


def _same(given: str | None, secret: str) -> bool:
    return secrets.compare_digest((given or "").encode(errors="replace"), secret.encode())


def _hostname(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
