"""Uses the workbench as a person does: by its labels."""

import csv
import json
import re
from urllib.parse import parse_qs, urlencode

from playwright.sync_api import expect

from greekfire import Estimate
from tests.api.analysis.support import CALL
from tests.app.servers import PATIENCE
from tests.support import MARKET

MARKUP = "<img src=x onerror=alert(1)>'\"$(date)"
SMALL = {"paths": 4096, "backend": "numpy"}
REQUEST = {"contract": CALL, "market": MARKET, "greeks": ["delta"], "simulation": SMALL}
_FORGET = """() => new Promise((done) => {
    sessionStorage.clear();
    indexedDB.deleteDatabase("greekfire").onsuccess = () => done();
})"""
_LEAVE_THE_LINK = """() => {
    delete navigator.clipboard.writeText;
    history.replaceState(null, "", "#");
}"""


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "").removeprefix("± "))


def estimate(text):
    """A figure that shows no error is good to its last digit."""
    value, _, error = text.replace("%", "").partition(" ± ")
    value, error = number(value), number(error) if error else 0.5 * 10.0 ** -len(value.partition(".")[2])
    return Estimate(value=value, std_error=error, ci=(value, value))


class Workbench:
    def __init__(self, page):
        self.page, self.url, self.errors, self.requested = page, None, [], []
        self.status, self.view = page.get_by_role("status"), page.get_by_role("tabpanel")
        self.remarks, self._has_files = page.locator("#remarks"), False
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("console", self._note_blocked)
        page.on("request", lambda request: self.requested.append(request.url))

    def reset(self, url):
        """Loading the page costs more than most tests, so one that has only priced its form serves the next too."""
        self.page.unroute_all()
        has_settings = any(re.search("/v1/(?!price)|/file-kind", each) for each in self.requested)
        if has_settings or self._has_files or not self.page.url.startswith(f"{url}/#"):
            self.page.goto(f"{url}/healthz")  # the same origin keeps the same process
            self.page.evaluate(_FORGET)
        else:
            self.page.evaluate(_LEAVE_THE_LINK)
        self.page.set_viewport_size({"width": 1000, "height": 640})
        self.page.emulate_media(color_scheme="light")
        self.url, self.errors, self.requested, self._has_files = url, [], [], False

    def _note_blocked(self, message):
        if "Content Security Policy" in message.text:
            self.errors.append(message.text)

    def open(self, view="price", **changes):
        self.page.evaluate("document.getElementById('status')?.replaceChildren()")
        self.page.goto(f"{self.url}/#{urlencode({'view': view, 'request': json.dumps(REQUEST | changes)})}")
        expect(self.status).to_contain_text("Restored")
        return self

    def field(self, label):
        return self.page.get_by_label(label, exact=True).filter(visible=True)

    def drop(self, outcome="Done", **files):
        """Each keyword is a file's name, with _ for its full stop."""
        self._has_files = True
        transfer = self.page.evaluate_handle(
            """(files) => {
                const transfer = new DataTransfer();
                for (const [name, bytes] of files) transfer.items.add(new File([new Uint8Array(bytes)], name));
                document.getElementById("status").replaceChildren();
                return transfer;
            }""",
            [[name.replace("_", "."), list(content)] for name, content in files.items()],
        )
        self.page.locator("main").dispatch_event("drop", {"dataTransfer": transfer})
        if outcome:
            self.wait(outcome)

    def download(self, button):
        """Its name and its text."""
        with self.page.expect_download() as download:
            self.press(button)
        return download.value.suggested_filename, download.value.path().read_text("utf-8-sig")

    def table(self, title):
        """The rows of its download."""
        return list(csv.DictReader(self.download(f"Download {title}")[1].splitlines()))

    def tile(self, title):
        return self.view.locator("dt", has_text=title).locator("+ dd").inner_text()

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()

    def wait(self, outcome="Done"):
        expect(self.status).to_contain_text(re.compile("Done|Not priced|Not fitted"))
        assert outcome in self.status.inner_text(), self.page.locator("#problem").inner_text()

    def run(self, outcome="Done"):
        self.press("Run")
        self.wait(outcome)

    def rows(self, table):
        """Each row's cells, by its name."""
        rows = self.page.get_by_role("region", name=table, exact=True).locator("tbody tr")
        cells = rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")
        return {name: rest for name, *rest in cells}

    def chart(self, caption, traces):
        """The data and layout on show, once there are that many traces."""
        plot = self.view.get_by_role("img", name=f"Chart: {caption}").element_handle()
        self.page.wait_for_function("([plot, traces]) => plot.data?.length === traces", arg=[plot, traces], polling=100)
        return plot.evaluate("plot => [plot.data, plot.layout]")

    def paste(self, label, text):
        self.page.evaluate("(text) => Clipboard.prototype.writeText.call(navigator.clipboard, text)", text)
        self.field(label).press("Control+a")
        self.page.keyboard.press("Control+v")

    def copied(self, button):
        self.page.evaluate("navigator.clipboard.writeText('')")
        self.press(button)
        return self.page.wait_for_function("() => navigator.clipboard.readText()").json_value()

    def link(self):
        self.page.evaluate("() => { navigator.clipboard.writeText = async (text) => { window.link = text; }; }")
        self.page.locator("#copy-link").click()
        return self.page.evaluate("window.link")

    def follow(self, link):
        """In a page that knows nothing of the last one's settings."""
        self.page.goto(f"{self.url}/healthz")
        self.page.goto(link)
        expect(self.status).to_contain_text("Restored")

    def request(self):
        """What the form holds now."""
        return json.loads(parse_qs(self.link().partition("#")[2])["request"][0])
