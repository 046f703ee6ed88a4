"""What a person sees who opens an address that leads nowhere. None of it comes from a study."""

from starlette.responses import HTMLResponse

_INVITED = (
    "If you were invited to answer, open your link again. Copy all of it: it ends in "
    "<code>/rater/#</code> and a secret."
)
_ADVICE = {
    401: (
        "This page needs its full address",
        "If the study is yours, open the address that <code>serve</code> printed, which ends in "
        "<code>?token=</code> and a secret. Unless you gave it a token, that changes whenever the "
        "server starts. Your answers are saved.",
    ),
    403: (
        "This page is only for the machine that serves it",
        "To open it from elsewhere, serve the study with <code>--host</code> and "
        "<code>--token</code>, and use the address that is printed.",
    ),
    404: (
        "There is no page at this address",
        "If the study is yours, open the address that <code>serve</code> printed. Behind a proxy, "
        "end its prefix with a slash.",
    ),
}
# The style is in the page, since whoever is turned away may not load the style sheet either.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{0}</title>
<body style="max-width: 36rem; margin: 3rem auto; padding: 0 1rem; font: 1rem/1.5 system-ui">
<main><h1 style="font-size: 1.5rem; line-height: 1.25">{0}</h1><p>{1}</p><p>{2}</p></main>
</html>"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'"


def page(status: int) -> HTMLResponse:
    text = _PAGE.format(*_ADVICE[status], _INVITED)
    return HTMLResponse(text, status, {"Content-Security-Policy": _POLICY})
