"""A study's page on a loopback port."""

import contextlib
import http.client

from jaxpbo.study.page._display import Display
from jaxpbo.study.page._server import Page

TOKEN = "a secret of some length"


@contextlib.contextmanager
def serving(study, render=None, token=None, port=0, blind=False, share=False):
    page = Page(Display(study._session, render, blind, share), "127.0.0.1", port, token).start()
    try:
        yield int(page.url.split(":")[2].partition("/")[0])
    finally:
        page.stop()


def request(port, path, body=None, **headers):
    headers = {"Content-Type": "application/json"} | {
        k.replace("_", "-"): v for k, v in headers.items()
    }
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers
