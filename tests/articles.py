"""The article of a built page, parsed."""

import re
from functools import cache

from bs4 import BeautifulSoup

# Most of a page's elements are its menus, or hold one token of a listing. No test here needs them.
TOKEN = re.compile(r'<span class="[nopw]">([^<]*)</span>')


def parse(html, page):
    text = (html / f"{page}.html").read_text(encoding="utf-8")
    text = text[text.index("<article") : text.rindex("</article>")]
    return BeautifulSoup(TOKEN.sub(r"\1", text), "html.parser").article


read = cache(parse)  # for those who change nothing in it
