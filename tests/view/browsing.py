"""A report in Chromium, as its user sees it: by screenshots, the pointer and the keyboard."""

import io
import json

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import imread


class Panel:
    """One chart as it is drawn now. Places are in the fit's `x`: `t`, or seconds from the first time."""

    def __init__(self, page, number=0):
        self.page, self.plot = page, page.locator("#panels .plot").nth(number)
        self.plot.evaluate("(plot) => plot.scrollIntoView({ block: 'center' })")
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        frame, self.box = json.loads(self.plot.get_attribute("data-frame")), self.plot.bounding_box()
        self.across, self.up, margins = frame["across"], frame["up"], frame["margins"]
        self._lefts = margins["left"], self.box["width"] - margins["right"]
        self._tops = self.box["height"] - margins["bottom"], margins["top"]
        self._image = None

    def spot(self, x, y):
        """In the window's pixels."""
        left, top = np.interp(x, self.across, self._lefts), np.interp(y, self.up, self._tops)
        return self.box["x"] + left, self.box["y"] + top

    def shows(self, colour, x, y, reach=2, tolerance=0.16):
        """For each place, whether the screen has this colour within `reach` pixels of it."""
        if self._image is None:
            self._image = imread(io.BytesIO(self.page.screenshot()))[..., :3]
        is_colour = np.abs(self._image - to_rgb(colour)).max(axis=-1) < tolerance
        lefts, tops = (np.atleast_1d(values).astype(int) for values in self.spot(x, y))
        return np.array(
            [
                is_colour[top - reach : top + reach + 1, left - reach : left + reach + 1].any()
                for left, top in zip(lefts, tops, strict=True)
            ]
        )

    def drag(self, start, end):
        middle = np.mean(self.up)
        self.page.mouse.move(*self.spot(start, middle))
        self.page.mouse.down()
        self.page.mouse.move(*self.spot(end, middle), steps=2)
        self.page.mouse.up()

    def tip(self, x, y):
        self.page.mouse.move(*self.spot(x, y))
        tip = self.plot.locator(".tip")
        assert tip.is_visible()
        return tip.inner_text()


def counts(page):
    """Those at the top of the page, by status."""
    pairs = (text.split() for text in page.locator("#counts li").all_inner_texts())
    return {word: int(count.replace(",", "")) for count, word in pairs}


def status_counts(statuses):
    words = "good", "suspect", "stuck", "outlier", "invalid", "kept", "rejected", "missing", "unused"
    return {word: int(np.count_nonzero(np.asarray(statuses) == word)) for word in words}


def go_to(page, text):
    page.fill("#place", text)
    page.press("#place", "Enter")


def press(page, keys):
    for key in keys:
        page.keyboard.press(key)


def is_on_screen(page, selector):
    """Whether all of an element is in the window, and nothing covers its middle."""
    return page.locator(selector).first.evaluate(
        """(element) => {
            const { left, right, top, bottom } = element.getBoundingClientRect();
            const isInside = left >= 0 && top >= -1 && right <= innerWidth && bottom <= innerHeight + 1;
            const front = document.elementFromPoint((left + right) / 2, (top + bottom) / 2);
            return isInside && element.contains(front);
        }"""
    )
