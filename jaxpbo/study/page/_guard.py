"""Who may talk to a study's page."""

import hashlib
import ipaddress
import secrets
from urllib.parse import urlsplit

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp

LARGEST_REQUEST = 10_000  # bytes
_SHORTEST_TOKEN = 16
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


class Guard(BaseHTTPMiddleware):
    """With no token, only a loopback Host is served, which defeats DNS rebinding."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        super().__init__(app)
        self._token = token
        self._secret = hashlib.sha256((token or "").encode()).hexdigest()
        self._cookie = f"jaxpbo-{hashlib.sha256(self._secret.encode()).hexdigest()[:8]}"

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        response = self._admit(request) or _check_post(request) or await call_next(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _admit(self, request: Request) -> Response | None:
        if self._token is None:
            own = _loopback(_hostname(request.headers.get("host", "")))
            return None if own else refusal(403, "this page is only served to localhost")
        if request.method == "GET" and _same(request.query_params.get("token"), self._token):
            response = RedirectResponse("/", 303)  # so that the token leaves the address bar
            response.set_cookie(self._cookie, self._secret, httponly=True, samesite="lax")
            return response
        if _same(request.cookies.get(self._cookie), self._secret):
            return None
        return refusal(401, "open the address that ends in ?token=")


def _check_post(request: Request) -> Response | None:
    if request.method in ("GET", "HEAD"):
        return None
    headers = request.headers
    host = headers.get("host", "")
    own = headers.get("origin", f"http://{host}") in (f"http://{host}", f"https://{host}")
    if not own or headers.get("sec-fetch-site", "same-origin") != "same-origin":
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
