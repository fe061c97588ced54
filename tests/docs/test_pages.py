"""The manual is short, and its links lead somewhere."""

import re
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = {path: path.read_text() for path in (CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md"))}


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            yield page, (page.parent / name).resolve() if name else page, anchor


def test_every_link_leads_somewhere():
    assert not [
        f"{page.name}: {target.name}#{anchor}"
        for page, target, anchor in links()
        if not target.exists() or (anchor and anchor not in anchors(PAGES[target]))
    ]


def test_the_readme_names_every_page_and_every_picture_is_shown():
    assert {target for page, target, _ in links() if page.name == "README.md"} >= PAGES.keys() - {
        CHECKOUT / "README.md"
    }
    assert {target for _, target, _ in links()} >= set((CHECKOUT / "docs" / "images").iterdir())
