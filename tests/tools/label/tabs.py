"""A rater's browser tab. Everything waits on what the page shows, never on a clock."""

from contextlib import contextmanager

from playwright.sync_api import expect

PATIENCE_MS = 60_000
# Skips the 0.3 s for which a new window takes no verdict.
_NO_GLANCE = "{ const wait = setTimeout; setTimeout = (then, ms) => wait(then, ms === 300 ? 0 : ms); }"
expect.set_options(timeout=PATIENCE_MS)


class Tab:
    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.wait_for_selector("body[aria-busy=false]")

    def press(self, key):
        self.page.keyboard.press(key)
        self.settle()

    def click(self, selector):
        self.page.click(selector)
        self.settle()

    def text(self, selector):
        return self.page.text_content(selector)

    @property
    def window(self):
        """The file and start of the window in view, or None."""
        shown = self.page.evaluate(
            "!work.hidden && [file.textContent, document.getElementById('time').textContent]"
        )
        if not shown:
            return None
        minutes, seconds = shown[1].split()[0].split(":")
        return shown[0], 60 * int(minutes) + int(seconds)

    def drag(self, from_s, to_s):
        """Drag between two times of the window. The paper is 260 mm wide, and the trace starts at 10 mm."""
        box = self.page.locator("#paper canvas").bounding_box()
        start, end = (box["x"] + box["width"] * (10 + 25 * at) / 260 for at in (from_s, to_s))
        self.page.mouse.move(start, box["y"] + box["height"] / 2)
        self.page.mouse.down()
        self.page.mouse.move(end, box["y"] + box["height"] / 2, steps=2)
        self.page.mouse.up()


@contextmanager
def opened(browser, link, width=1280, height=800, hurried=True):
    """Open a link. The page must run without errors, and ask for nothing but what is under that link."""
    with browser.new_context(viewport={"width": width, "height": height}) as context:
        context.set_default_timeout(PATIENCE_MS)
        if hurried:
            context.add_init_script(_NO_GLANCE)
        page, errors, requests = context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda said: "Failed to load" in said.text or errors.append(said.text))
        page.on("request", lambda sent: requests.append(sent.url))
        page.goto(link)
        tab = Tab(page)
        tab.settle()
        yield tab
        assert errors == []
        assert [url for url in requests if not url.startswith(link)] == []
