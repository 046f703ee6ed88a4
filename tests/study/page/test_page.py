"""The page of a study, on a loopback server: its guards and its media."""

import asyncio
import io
import json
import wave

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from pages import TOKEN, request, serving
from studies import SWEETS, create

from jaxpbo.space import Catalogue
from jaxpbo.study.page import _guard, _media

SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'


def test_foreign_hosts_cross_site_posts_and_bad_bodies_are_refused(tmp_path):
    study = create(tmp_path)
    answer = json.dumps({"id": study.ask().id, "ranks": [0, 1]})
    with serving(study) as port:
        for status, body, headers in [
            (403, answer, {"Host": "example.test"}),
            (403, answer, {"Host": "127.0.0.1.example.test"}),
            (403, answer, {"Origin": "http://127.0.0.1:1"}),
            (403, answer, {"Origin": "null"}),
            (403, answer, {"Sec_Fetch_Site": "cross-site"}),
            (415, answer, {"Content_Type": "text/plain"}),
            (413, answer + " " * _guard.LARGEST_REQUEST, {}),
            (400, "[" * 5000, {}),
            (400, "[]", {}),
            (400, '{"id": "1", "ranks": [0, 1]}', {}),
            (400, '{"id": 1, "ranks": [0, 0.5]}', {}),
        ]:
            assert request(port, "/api/tell", body, **headers)[0] == status, (body[:40], headers)
        assert request(port, "/", Host="example.test")[0] == 403 and not study.answers
        assert request(port, "/api/tell", answer, Origin=f"http://127.0.0.1:{port}")[0] == 200
    assert len(study.answers) == 1


def test_a_token_guards_everything(tmp_path):
    for host, token in (("0.0.0.0", None), ("", None), ("127.0.0.1", "short")):
        with pytest.raises(ValueError, match="token"):
            _guard.check_address(host, token)
    with serving(create(tmp_path), token=TOKEN) as port:
        for path in ("/", "/?token=wrong", "/page.js", "/media/a"):
            assert request(port, path)[0] == 401
        assert request(port, "/api/question", "{}")[0] == 401
        status, _, headers = request(port, "/?token=" + TOKEN.replace(" ", "%20"))
        assert status == 303 and "HttpOnly" in headers["set-cookie"]
        assert (
            request(port, "/", Cookie=headers["set-cookie"].split(";")[0], Host="kitchen")[0] == 200
        )


def test_only_the_studys_own_media_are_served(tmp_path):
    (tmp_path / "a.svg").write_text(SVG)
    items = [item | {"image": tmp_path / "a.svg"} for item in SWEETS.items]
    study = create(tmp_path, Catalogue(items, image="image"))
    (tmp_path / "a.svg").write_text("not a picture")
    with pytest.raises(ValueError, match="is not a PNG"):
        create(tmp_path, Catalogue(items, image="image"), "other.db")
    with serving(study) as port:
        shown = json.loads(request(port, "/api/question", "{}")[1])["options"][0]
        _, data, headers = request(port, "/" + shown["image"])
        assert data == SVG.encode() and "sandbox" in headers["content-security-policy"]
        for path in ("/media/a.svg", "/media/..%2Fstudy.db", "/study.db", "/../_server.py"):
            assert request(port, path)[0] == 404


def test_what_render_may_return():
    assert _media.rendered("<b>text") == "<b>text" and _media.rendered(SVG) == SVG.encode()
    assert _media.type_of(_media.rendered(Figure((1, 1)))) == "image/png"
    pixels = np.arange(18, dtype=np.uint8).reshape(2, 3, 3)
    np.testing.assert_allclose(
        imread(io.BytesIO(_media.rendered(pixels)))[..., :3] * 255, pixels, atol=1e-3
    )
    with pytest.warns(UserWarning, match="reaches 2, and is clipped"):
        clipped = _media.rendered((8000, [0.0, 1.0, -2.0]))
    with wave.open(io.BytesIO(clipped)) as sound:
        assert np.frombuffer(sound.readframes(9), "<i2").tolist() == [0, 32767, -32767]
    with pytest.raises(TypeError, match="render must return"):
        _media.rendered(None)


def test_sounds_keep_their_level_and_their_channels():
    def played(samples):
        with wave.open(io.BytesIO(_media.rendered((8000, samples)))) as sound:
            return (
                np.frombuffer(sound.readframes(99), "<i2").reshape(-1, sound.getnchannels()) / 32767
            )

    tone = 0.25 * np.sin(np.arange(40))[:, None]
    for samples in (
        (tone * 2**31).astype(np.int32),
        (tone * 2**15).astype(np.int16),
        (128.5 + tone * 128).astype(np.uint8),
    ):
        np.testing.assert_allclose(played(samples), tone, atol=0.005)
    np.testing.assert_allclose(played(np.c_[tone, -tone].T), np.c_[tone, -tone], atol=1e-4)
    with pytest.raises(TypeError, match=r"this is \(samples, rate\)"):
        _media.rendered((tone, 8000))


def test_a_range_of_bytes_and_a_blind_page(tmp_path):
    sound, study = _media.rendered((8000, np.zeros(100))), create(tmp_path, SWEETS, start="sweet 3")
    with serving(study, lambda _: sound, blind=True) as port:
        reply = request(port, "/api/question", "{}")[1]
        assert b"sweet" not in reply and b"sugar" not in reply and b"start" not in reply
        for action in ("best", "retire", "include", "suggest"):
            assert request(port, f"/api/{action}", "{}")[0] == 403
        path = "/" + json.loads(reply)["options"][0]["audio"]
        for wanted, data in (
            ("0-1", sound[:2]),
            ("200-", sound[200:]),
            ("-4", sound[-4:]),
            ("9-9999", sound[9:]),
        ):
            assert request(port, path, Range=f"bytes={wanted}")[:2] == (206, data)
        assert (
            request(port, path, Range="bytes=0-1")[2]["content-range"] == f"bytes 0-1/{len(sound)}"
        )
        assert request(port, path, Range="bytes=999-")[0] == 416


def test_behind_a_proxy(tmp_path):
    with serving(create(tmp_path), token=TOKEN) as port:
        query = "?token=" + TOKEN.replace(" ", "%20")
        for path, headers, target in (
            ("/", {}, "./"),
            ("/lab/a", {}, "./a/"),
            ("/", {"X_Forwarded_Prefix": "/lab"}, "/lab/"),
            ("/", {"X_Forwarded_Prefix": "//other.test"}, "./"),
        ):
            reply = request(port, path + query, **headers)[2]
            assert reply["location"] == target
        own = {"Cookie": reply["set-cookie"].split(";")[0], "Origin": "https://lab.test"}
        for status, headers in (
            (200, {"Sec_Fetch_Site": "same-origin"}),
            (200, {"X_Forwarded_Host": "lab.test"}),
            (403, {"Sec_Fetch_Site": "cross-site", "X_Forwarded_Host": "lab.test"}),
            (403, {"X_Forwarded_Host": "other.test"}),
            (403, {}),
        ):
            assert request(port, "/lab/api/question", "{}", **own, **headers)[0] == status


def test_in_a_running_event_loop_it_serves_and_returns(tmp_path):
    async def cell():
        return create(tmp_path).serve(port=0)

    page = asyncio.run(cell())
    port = int(page.url.split(":")[2].strip("/"))
    assert request(port, "/")[0] == 200
    page.stop()
    with pytest.raises(ConnectionError):
        request(port, "/")
