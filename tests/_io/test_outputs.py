"""What is written: never over a study, and so that it can be read and seen again."""

import io
import warnings
from types import SimpleNamespace

import jax
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from studies import content, create

import jaxpbo as pbo
from jaxpbo._io import files, tables
from jaxpbo.space import Catalogue, Choice
from jaxpbo.study import _figure
from jaxpbo.study.page import _media


@pytest.mark.parametrize("name", ["coffee.db", "coffee.csv", "coffee.xlsx", "coffee.npz"])
def test_no_output_replaces_a_study(tmp_path, name):
    other, path = create(tmp_path), create(tmp_path, name=name).path
    state = pbo.init(jax.random.key(0), pbo.methods.get("default", [[0.0], [1.0]]), 2)
    before = path.read_bytes()
    for write in (
        files.require_no_study,
        lambda path: files.write(path, b"a"),
        lambda path: tables.save(path, [["a"]]),
        lambda path: other.export_csv(path, overwrite=True),
        lambda path: pbo.save(path, state),
    ):
        with pytest.raises(FileExistsError, match=r"is a study|is not a saved state"):
            write(path)
    assert path.read_bytes() == before
    files.write(tmp_path / "a.db", b"SQLite format 3\0")
    files.write(tmp_path / "a.db", b"another")


@pytest.mark.parametrize("name", ["a.xlsx", "a.csv"])
def test_an_export_imports_again(tmp_path, name):
    names = ["\u202b\u05d0\u05d1\u202c", "a\u2067b", "c\ufffe", "d\uffff", "_xFFFE_", "_x0041_"]
    for label, space, options in (
        ("items", Catalogue(names), names),
        ("doses", {"x": Choice([0.3, 3 * 0.1, 1e-7 / 3])}, [{"x": 3 * 0.1}, {"x": 1e-7 / 3}]),
    ):
        study, copy = (create(tmp_path, space, label + end) for end in "ab")
        study.compare(options, winner=0)
        study.export_csv(tmp_path / name, overwrite=True)
        copy.import_csv(tmp_path / name)
        assert content(copy) == content(study)


def drawn(*names):
    ranking = [SimpleNamespace(params={"name": n}, utility=0, interval=(-1, 1)) for n in names]
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = _figure.of_ranking(ranking, "name")
        figure.savefig(io.BytesIO(), format="png")
    return figure.axes[0].get_yticklabels()[0], [str(warning.message) for warning in caught]


def test_a_figure_finds_a_font_or_warns_once(tmp_path, monkeypatch):
    manager, installed = font_manager.fontManager, []
    own = [font for font in manager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    _, said = drawn("寿司", "Crème")
    assert len(said) == 1 and "install one" in said[0]

    font, glyphs = FontBuilder(1000), [".notdef", "su", "shi"]
    font.setupGlyphOrder(glyphs)
    font.setupCharacterMap({ord("寿"): "su", ord("司"): "shi"})
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Sushi", "styleName": "Regular", "psName": "Sushi"})
    font.setupOS2(), font.setupPost(), font.save(tmp_path / "sushi.ttf")
    installed.append(str(tmp_path / "sushi.ttf"))
    label, said = drawn("寿司", "Crème")
    assert not said and label.get_text() == "寿司" and label.get_fontfamily()[-1] == "Sushi"


@pytest.mark.parametrize("brand", [b"M4A ", b"mp42", b"isom", b"3gp4"])
def test_m4a_of_any_brand_is_a_sound_and_a_film_is_not(brand):
    sound = b"\0\0\0\x18ftyp" + brand + b"\0" * 5000 + b"hdlr" + b"\0" * 8 + b"soun"
    assert _media.type_of(sound) == "audio/mp4"
    assert brand == b"M4A " or _media.type_of(sound.replace(b"soun", b"vide")) is None
