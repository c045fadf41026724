import re
from collections import Counter
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def links(page):
    """Each as the file and the heading that it leads to."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, heading = target.partition("#")
        yield ((page.parent / path).resolve() if path else page), heading


def headings(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, heading in links(page):
        assert target.exists()
        assert not heading or heading in headings(target), f"{target.name}#{heading}"


def test_every_page_can_be_reached():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    assert set(PAGES[1:]) <= linked


def test_the_page_of_limits_has_those_of_the_source():
    """A limit is a constant without an underscore in front."""
    sources = "".join(path.read_text("utf-8") for path in (CHECKOUT / "src").rglob("*.py"))
    limits = re.findall(r"(?m)^(?:MOST|LEAST|LONGEST)_\w+ = ([\d_* ]+)", sources)
    page = (CHECKOUT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = re.findall(r"(?m)^\|[^|]+\| ([\d,]+) ?(\w*) \|", page)
    factors = {"million": 10**6, "MB": 10**6, "MiB": 2**20, "GiB": 2**30}
    values = (int(number.replace(",", "")) * factors.get(unit, 1) for number, unit in stated)
    assert Counter(values) == Counter(map(eval, limits))
