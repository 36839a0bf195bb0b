"""Reading the console's pages and filling in its forms, as a browser without JavaScript does."""

import html
import re
from collections import Counter
from html.parser import HTMLParser
from urllib.parse import parse_qs, urlsplit

JAPANESE = {"Accept-Language": "ja"}
# Fields whose value makes it another kind of page.
_TELLING = ("only", "action", "decision", "format")


def text_of(page, between=" "):
    return " ".join(html.unescape(re.sub("<[^>]+>", between, page.text)).split())


def links_in(page):
    return [html.unescape(href) for href in re.findall('href="(/console[^"#]*)', page.text)]


def link_to(page, label):
    pattern = rf'href="([^"]+)"[^>]*>(?:(?!</a>).)*?{re.escape(label)}'
    return html.unescape(re.search(pattern, page.text)[1])


def is_html(page):
    return page.headers["content-type"].startswith("text/html")


def kind_of(address):
    parts = urlsplit(address)
    query = parse_qs(parts.query)
    return parts.path, *(query.get(name, [""])[0] for name in _TELLING)


async def crawl(browser, of_each=4, skip="^$"):
    """The pages that links lead to, by address: the first few of each kind."""
    pages, waiting, kinds = {}, ["/console"], Counter()
    for address in waiting:
        if address in pages or re.search(f"language|{skip}", address):
            continue
        if kinds[kind_of(address)] == of_each:
            continue
        kinds[kind_of(address)] += 1
        pages[address] = page = await browser.get(address, follow_redirects=True)
        assert page.status_code == 200, address
        waiting += links_in(page) if is_html(page) else []
    return pages


class Form(HTMLParser):
    """The last form of a page that goes to `action`, with its hidden fields."""

    def __init__(self, page, action):
        super().__init__()
        self.action, self.fields, self._inside = f"/console{action}", None, False
        self.feed(page.text)
        assert self.fields is not None, text_of(page)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        if tag == "form":
            self._inside = attrs["action"] == self.action
            self.fields = {} if self._inside else self.fields
        elif self._inside and attrs.get("type") == "hidden":
            self.fields.setdefault(attrs["name"], []).append(attrs["value"])

    async def post(self, browser, files=None, **typed):
        data = {**self.fields, "reason": "現地で確認", **typed}
        return await browser.post(self.action, data=data, files=files, follow_redirects=True)
