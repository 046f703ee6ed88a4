"""Pictures and sounds lose their tags on a blind page, and nothing else."""

import io
import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
from helpers import FIXTURES
from pages import request, serving
from PIL import Image, ImageOps, ImageSequence, features
from PIL.PngImagePlugin import PngInfo
from studies import create

from jaxpbo.space import Catalogue
from jaxpbo.study.page import _media

# Tones that FFmpeg made, with this word in every tag that it would write.
SOUNDS, WORD = sorted((FIXTURES / "sounds").iterdir()), b"Giveaway"
ID3V1 = b"TAG" + WORD.ljust(125, b"\0")


def id3v2(footer=False):
    frame = b"TIT2" + struct.pack(">IHB", len(WORD) + 1, 0, 3) + WORD
    header = struct.pack(">BBBI", 4, 0, 16 * footer, len(frame))
    return b"ID3" + header + frame + (b"3DI" + header) * footer


def ape():
    item = struct.pack("<II", len(WORD), 0) + b"Title\0" + WORD
    return item + b"APETAGEX" + struct.pack("<IIII8x", 2000, len(item) + 32, 1, 0)


def sound(name):
    return (FIXTURES / "sounds" / name).read_bytes()


@pytest.mark.parametrize("path", SOUNDS, ids=lambda path: path.name)
def test_a_sound_loses_its_tags(path):
    data = path.read_bytes()
    bare = _media.untagged(data)
    assert WORD in data and WORD not in bare and _media.type_of(bare) == _media.type_of(data)
    assert _media.untagged(bare) == bare


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="there is no ffmpeg on PATH to decode with")
@pytest.mark.parametrize("path", SOUNDS, ids=lambda path: path.name)
def test_it_decodes_to_the_same_samples(path, tmp_path):
    def decoded(file):
        command = "ffmpeg", "-v", "error", "-i", file, "-map", "0:a", "-f", "f32le", "-"
        done = subprocess.run(command, capture_output=True, check=True)
        assert len(done.stdout) > 1000 and not done.stderr
        return done.stdout

    (tmp_path / "bare").write_bytes(_media.untagged(path.read_bytes()))
    assert decoded(tmp_path / "bare") == decoded(path)


@pytest.mark.parametrize("name", ["tone.mp3", "tone.flac"])
def test_the_tags_that_other_programs_put_around_a_sound(name):
    bare = _media.untagged(sound(name))
    lyrics = b"LYRICSBEGIN" + WORD
    lyrics += b"%06dLYRICS200" % len(lyrics)
    longer = b"TAG+" + WORD.ljust(223, b"\0") + ID3V1
    for end in (ID3V1, longer, ape(), ape() + lyrics + ID3V1, id3v2(True)):
        assert _media.untagged(id3v2() + id3v2(True) + bare + end) == bare


def test_sounds_that_were_joined_or_streamed():
    mp3, opus, wav = (_media.untagged(sound(f"tone.{kind}")) for kind in ("mp3", "opus", "wav"))
    assert _media.untagged((id3v2() + mp3 + ID3V1) * 2) == mp3 * 2
    assert _media.untagged(sound("tone.opus") * 2 + ID3V1) == opus * 2
    size = wav.index(b"data") + 4
    for unknown in (bytes(4), b"\xff" * 4):
        assert _media.untagged(wav[:size] + unknown + wav[size + 4 :]) == wav
    assert _media.untagged(wav + b"id3 " + struct.pack("<I", len(id3v2())) + id3v2()) == wav


def picture(kind, **how):
    pixels = np.random.default_rng(0).integers(256, size=(2, 6, 10, 3), dtype=np.uint8)
    (first, second), exif, info = map(Image.fromarray, pixels), Image.Exif(), PngInfo()
    exif.update({0x010E: WORD.decode(), 0x0112: 6})
    info.add_text("Title", WORD.decode())
    tags = {"exif": exif, "xmp": b"<x>%s</x>" % WORD, "comment": WORD, "pnginfo": info}
    first.save(
        data := io.BytesIO(), kind, append_images=[second] * ("save_all" in how), **tags, **how
    )
    return data.getvalue()


@pytest.mark.parametrize(
    ("kind", "how"),
    [(kind, {}) for kind in ("png", "jpeg", "gif", "webp", "avif")]
    + [(kind, {"save_all": True, "duration": 70}) for kind in ("png", "gif", "webp")]
    + [("jpeg", {"progressive": True, "restart_marker_blocks": 1})],
)
def test_a_picture_loses_its_tags_and_stays_upright(kind, how):
    def seen(data):
        frames = ImageSequence.Iterator(Image.open(io.BytesIO(data)))
        upright = (ImageOps.exif_transpose(frame).convert("RGBA") for frame in frames)
        return [(own.size, own.tobytes(), own.info.get("duration")) for own in upright]

    stored = kind == "avif"
    if stored and "avif" not in features.get_supported_modules():
        pytest.skip("this Pillow has no AVIF")
    data = (FIXTURES / "tagged.avif").read_bytes() if stored else picture(kind, **how)
    bare = _media.untagged(data + WORD * (not stored))
    assert WORD in data and WORD not in bare and seen(bare) == seen(data)


def test_an_svg_keeps_only_what_is_drawn():
    head = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:e="urn:editor"'
    drawn = '<linearGradient id="a"/><text fill="url(#a)">1 &lt; 2</text>'
    data = (
        f'<?xml version="1.0"?><!-- ? --><!DOCTYPE svg [<!ENTITY n "?">]>{head} id="?" e:file="?">'
        f'<title>&n;</title><metadata>?</metadata><e:view>?</e:view><g aria-label="?" data-n="?">'
        f"<desc>?</desc><!-- ? -->{drawn}</g></svg>"
    )
    assert _media.untagged(data.encode()).decode() == f"{head}><g>{drawn}</g></svg>"


def test_a_damaged_file_is_refused_or_still_loses_its_tags():
    files = [*(p.read_bytes() for p in SOUNDS), *map(picture, ("png", "jpeg", "gif", "webp"))]
    refused = 0
    for data in (own[:end] for own in files for end in range(12, len(own), len(own) // 23)):
        try:
            assert WORD not in _media.untagged(data)
        except ValueError as error:
            refused += "cannot be taken out" in str(error)
    assert refused
    with pytest.raises(ValueError, match="no frames of MP3"):
        _media.untagged(id3v2() + WORD)


@pytest.mark.slow
@pytest.mark.parametrize("render", [None, lambda item: FIXTURES / "sounds" / item["name"]])
def test_a_blind_page_sends_them_so_and_in_ranges(tmp_path, render):
    items = [{"name": path.name, "sound": path} for path in SOUNDS]
    study = create(tmp_path, Catalogue(items, image="sound"), num_options=4)
    for blind in (True, False):
        with serving(study, render, blind=blind) as port:
            shown = json.loads(request(port, "/api/question", "{}")[1])["options"]
            for option, card in zip(study.pending[0].options, shown, strict=True):
                path, data = "/" + card["audio"], sound(option["name"])
                data = _media.untagged(data) if blind else data
                assert request(port, path)[1] == data and (WORD in data) != blind
                assert request(port, path, Range="bytes=9-99")[:2] == (206, data[9:100])
