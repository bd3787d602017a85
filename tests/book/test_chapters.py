"""What every chapter holds."""

import re

import pytest
from articles import read

pytestmark = pytest.mark.xdist_group("chapters")  # to parse each page once


def test_chapters_are_numbered_as_in_the_paper(html, numbered):
    numbers = [read(html, page).select_one("h1 .section-number").text for page in numbered]
    numbers = [number.strip(". ") for number in numbers]
    assert numbers.pop(numbered.index("book/proofs")) == "A"
    assert numbers == [str(k + 1) for k in range(len(numbers))]
    assert numbered.index("book/proofs") == 7, "the paper has seven sections before its appendix"


def test_the_results_of_the_paper_keep_their_numbers(html, chapters):
    numbers = {}
    for page in chapters:
        for result in read(html, page).select("div.proof[id^=lemma-], div.proof[id^=theorem-]"):
            numbers[result["id"]] = result.select_one(".caption-number").text.strip()
    for name in ["Theorem 3.1", "Lemma 4.1", "Lemma 4.2", "Lemma 6.1", "Lemma A.1", "Lemma A.2"]:
        assert numbers[re.sub("[ .]", "-", name.lower())] == name


def test_chapter_opens_with_what_it_needs_gives_and_takes(html, chapter):
    title = read(html, chapter).h1
    plan = title.find_next("p").parent
    assert "chapter-plan" in plan.get("class", [])
    assert plan.select_one(".admonition-title").text == "Before you start"
    leads = [lead.text for lead in plan.select(":scope > p > strong:first-child")]
    assert leads == ["You need", "You will be able to", "It takes"]
    assert re.search(r"It takes about \d+ minutes", " ".join(plan.text.split()))


def test_each_widget_is_followed_by_a_folded_answer(html, chapter):
    article = read(html, chapter)
    for widget in article.select(".jacktree-explorer:not(.solution *)"):
        answer = widget.find_next(class_="admonition")
        assert answer.select_one(".admonition-title").text == "Answer"
        assert "dropdown" in answer["class"]


def test_there_are_eight_widgets(html, chapters):
    assert sum(len(read(html, page).select(".jacktree-explorer")) for page in chapters[:7]) >= 8


def test_chapter_has_figures_exercises_and_a_summary(html, chapter):
    article = read(html, chapter)
    figures = article.select("figure:has(img)")
    assert figures
    assert all(figure.select_one("figcaption .caption-text").text.strip() for figure in figures)
    exercises = article.select("div.exercise")
    assert len(exercises) >= 4
    assert len(article.select("div.solution.dropdown")) == len(exercises)
    assert any("Summary" in heading.text for heading in article.select("h2"))
