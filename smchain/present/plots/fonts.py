"""Figures that find an installed font for the characters that matplotlib's own lacks, such as Chinese."""

from __future__ import annotations

import contextlib
import functools

from matplotlib import font_manager, rcParams
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text


class AnyScriptFigure(Figure):
    """Gives each text the fonts that it needs when it is drawn, so that no global setting changes."""

    def draw(self, renderer: RendererBase) -> None:
        for text in self.findobj(Text):
            if extra := fallback_families(text.get_text()):
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *extra])))
        super().draw(renderer)


def font_for(text: str, size: float) -> font_manager.FontProperties:
    """The font in which such a figure draws a text."""
    return font_manager.FontProperties(family=[*rcParams["font.family"], *fallback_families(text)], size=size)


def fallback_families(text: str) -> list[str]:
    """Installed families that hold the characters which the default font lacks."""
    if text.isascii():
        return []
    usual = _characters(str(font_manager.findfont(font_manager.FontProperties())))
    lacking = (each for each in text if ord(each) not in usual and each.isprintable())
    return list(dict.fromkeys(filter(None, map(_family_with, lacking))))


@functools.lru_cache(maxsize=8)
def _characters(path: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(path).get_charmap())


@functools.cache
def _candidates() -> list[font_manager.FontEntry]:
    """One plain face of each family, sans-serif ones first. Last Resort has a box for every character."""
    # matplotlib's own list dates from its first run, and lacks the fonts installed since.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in font_manager.fontManager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)
    plain = {
        font.name: font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight in (400, "normal") and "Last Resort" not in font.name
    }
    return sorted(
        plain.values(),
        key=lambda font: ("Sans" not in font.name, "CJK" not in font.name, "Mono" in font.name, font.name),
    )


@functools.cache
def _family_with(character: str) -> str | None:
    for font in _candidates():
        try:
            face = font_manager.get_font(font.fname)
        except (OSError, RuntimeError):  # The font was removed, or is damaged.
            continue
        if face.scalable and face.get_char_index(ord(character)):
            return font.name
    return None
