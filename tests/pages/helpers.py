"""Someone at a browser, who finds things by their labels as a screen reader would."""

import re

# Each finding is a rule that holds for every page and dialog.
AUDIT = """() => {
  const shown = (selector) => [...document.querySelectorAll(selector)].filter((node) => node.checkVisibility());
  const unnamed = shown("input, select, textarea").filter((node) => !node.labels.length);
  const mute = shown("button, a, th").filter((node) => !node.textContent.trim());
  const tooWide = [document.documentElement, ...shown("dialog")].filter((node) => node.scrollWidth > node.clientWidth);
  return [
    ...[...unnamed, ...mute].map((node) => `no label: ${node.outerHTML}`),
    ...tooWide.map((node) => `wider than the screen: ${node.tagName}`),
    ...shown("svg[role=img]:not([aria-label])").map(() => "a chart without a description"),
    ...(document.querySelectorAll("h1").length === 1 ? [] : ["not one main heading"]),
    ...(document.querySelectorAll("script, img").length === 1 ? [] : ["text has become markup"]),
    ...(document.body.innerText.match(/undefined|\\bnull\\b|NaN|\\[object|Invalid Date|could not be loaded.*/gs) ?? []),
  ];
}"""

# Words that neither German nor French has.
ENGLISH = re.compile(r"\b(the|is|are|and|of|not|you|your|with|for|has|from|day|member)\b", re.I)


class Visitor:
    def __init__(self, context, url):
        self.url, self.faults, self.page = url, [], context.new_page()
        self.page.set_default_timeout(60_000)
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", lambda alert: (self.faults.append(f"alert: {alert.message}"), alert.dismiss()))
        self.page.on("console", self._logged)
        self.page.on("request", self._requested)
        self.page.on("response", lambda answer: answer.status >= 500 and self.faults.append(answer.url))

    def _logged(self, message):
        # Pages expect refusals by the API, and no answer from /health while the guide hands over to the gateway.
        url = message.location["url"]
        if message.type == "error" and "/v1/" not in url and not url.endswith("/health"):
            self.faults.append(message.text)

    def _requested(self, request):
        if not request.url.startswith((self.url, f"blob:{self.url}", "data:")):
            self.faults.append(f"outside request: {request.url}")

    @property
    def top(self):
        """The open dialog, or else the page."""
        dialogs = self.page.locator("dialog[open]")
        return dialogs.last if dialogs.count() else self.page.locator("body")

    def rest(self):
        """Wait until nothing is under way, and hold what shows to the rules."""
        for _ in range(2):
            self.page.evaluate("() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
            self.page.wait_for_selector("[aria-disabled=true], [aria-busy=true], main:not(:has(h1))", state="detached")
        assert self.page.evaluate(AUDIT) == [], self.page.url

    def go(self, address):
        self.page.goto(address if "://" in address else f"{self.url}/#/{address}")
        self.rest()

    def accept(self, link):
        self.go(link)
        self.press("Sign in on this device")

    def press(self, name, row=None):
        """Press the first such button, or the one in the row of a table or list that holds the text `row`."""
        within = self.top.locator("tr, li", has_text=row) if row else self.top
        within.get_by_role("button", name=name, exact=True).first.click()
        self.rest()

    def follow(self, name):
        self.top.get_by_role("link", name=name, exact=True).first.click()
        self.rest()

    def unfold(self, summary):
        self.top.locator("summary", has_text=summary).click()
        self.rest()

    def field(self, label):
        return self.top.get_by_label(re.compile(rf"^{re.escape(label)}( \(.*\))?$")).locator("visible=true").last

    def fill(self, values):
        for label, value in values.items():
            field = self.field(label)
            if isinstance(value, bool):
                self.top.get_by_role("checkbox", name=label).set_checked(value)
            elif isinstance(value, list):
                field.set_input_files(value)
            elif field.evaluate("(node) => node.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(str(value))

    def submit(self, opener, values, confirm="Save", row=None):
        self.press(opener, row)
        self.fill(values)
        self.press(confirm)
        assert not self.page.locator("[role=alert] .notice").count(), self.text

    def download(self, name):
        with self.page.expect_download() as started:
            self.press(name)
        return started.value.path()

    def tab_to(self, name):
        """By keyboard alone."""
        for _ in range(60):
            if self.page.evaluate("() => document.activeElement.textContent") == name:
                self.page.keyboard.press("Enter")
                return self.rest()
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the keyboard does not reach {name}")

    def tour(self):
        """Open every section."""
        for name in self.page.locator("nav a").all_inner_texts():
            self.follow(name)

    @property
    def text(self):
        return self.top.inner_text().replace("\N{NO-BREAK SPACE}", " ")


def text_file(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def meter_file(day, kwh_by_point, direction="import"):
    rows = [f"{day} {hour:02}:00,{point},{kwh}" for point, kwh in kwh_by_point.items() for hour in range(24)]
    return text_file(f"{direction}.csv", "\n".join([f"time,meter,{direction} (kWh)", *rows]))
