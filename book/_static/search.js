// What Sphinx's search lacks under this theme. A hit's snippet is its best paragraph, with the
// formulas typeset, and its link opens the page at that paragraph, with the words highlighted.
"use strict";
/* global CSS, DOMParser, Highlight, MathJax, MutationObserver, NodeFilter, Range, Search, Stemmer */
/* global splitQuery, stopwords */

{
  const BEFORE = 15; // words of a snippet, before the first match ...
  const AFTER = 30; // ... and from it on
  const SENTENCE = 60; // characters: a shorter block is a title or a label
  const FORMULA = /(\\\(.*?\\\))/s;
  const WORD = /(?:\\\(.*?\\\)|\S)+/gs; // a formula is never cut

  // Sphinx matches stems: "reversal" finds "reversed". So look for what a word shares with its stem.
  function rootOf(word) {
    const stem = new Stemmer().stemWord(word);
    let length = 0;
    while (length < stem.length && stem[length] === word[length]) length += 1;
    return word.slice(0, length);
  }

  // A pattern for each word of a query. `splitQuery` leaves only letters, digits and underscores.
  function patternsOf(query) {
    const words = splitQuery(query.toLowerCase()).filter((word) => !stopwords.includes(word));
    return words.map((word) => new RegExp(`(?<![\\p{L}\\\\])${rootOf(word)}\\p{L}*`, "giu"));
  }

  const matches = (text, patterns) => patterns.filter((p) => text.search(p) >= 0).length;

  // The first block that has the most of the words: by preference prose, with the query as typed.
  function bestBlock(scope, query) {
    const patterns = patternsOf(query);
    let best = { score: -1 };
    for (const block of scope.querySelectorAll("p, pre, dt, td:not(:has(p))")) {
      const text = block.textContent.replace(/\s+/g, " ").toLowerCase();
      const exact = text.includes(query.trim().toLowerCase());
      const prose = block.tagName === "P" && text.length > SENTENCE;
      const score = 4 * matches(text, patterns) + 2 * prose + exact;
      if (score > best.score) best = { block, score };
    }
    return best.block;
  }

  // Mark the words without touching the page, whose scripts and styles hold on to its text.
  function highlight(scope, query) {
    const patterns = patternsOf(query);
    const marks = CSS.highlights.get("search") ?? new Highlight();
    const texts = document.createTreeWalker(scope, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) {
      const text = texts.currentNode;
      if (text.parentElement.closest(".math, script, style")) continue;
      for (const match of patterns.flatMap((pattern) => [...text.data.matchAll(pattern)])) {
        const range = new Range();
        range.setStart(text, match.index);
        range.setEnd(text, match.index + match[0].length);
        marks.add(range);
      }
    }
    CSS.highlights.set("search", marks);
    document.body.classList.add("searched");
  }

  function snippet(html, anchor, query) {
    const page = new DOMParser().parseFromString(html, "text/html");
    for (const link of page.querySelectorAll(".headerlink")) link.remove();
    const target = page.getElementById(anchor.slice(1));
    const section = target?.matches("dt") ? target.nextElementSibling : target?.closest("section");
    const block = bestBlock(section ?? page.querySelector("article"), query);
    const words = block?.textContent.match(WORD) ?? [];
    const patterns = patternsOf(query);
    const first = words.findIndex((word) => matches(word, patterns));
    const start = Math.max(first - BEFORE, 0);
    const shown = words.slice(start, first + AFTER);
    if (start > 0) shown.unshift("…");
    if (first + AFTER < words.length) shown.push("…");

    const summary = document.createElement("p");
    summary.className = "context nohighlight";
    for (const piece of shown.join(" ").split(FORMULA)) {
      const span = summary.appendChild(document.createElement("span"));
      span.className = FORMULA.test(piece) ? "math nohighlight" : "nohighlight";
      span.textContent = piece;
    }
    return summary;
  }

  function dressResults(results, query) {
    Search.makeSearchSummary = (html, _, anchor) => snippet(html, anchor, query);
    const dress = (added) => {
      if (added.matches?.("li")) {
        added.querySelector("a").search = new URLSearchParams({ highlight: query });
      } else if (added.matches?.(".context")) {
        const { startup } = MathJax; // which can typeset only one thing at a time
        startup.promise = startup.promise.then(() => MathJax.typesetPromise([added]));
        highlight(added, query);
      }
    };
    new MutationObserver((changes) => {
      for (const change of changes) change.addedNodes.forEach(dress);
    }).observe(results, { childList: true, subtree: true });
  }

  function unfold(block) {
    for (let box = block; box; box = box.parentElement) {
      if (box.tagName === "DETAILS") box.open = true;
      if (box.matches(".toggle-hidden")) box.querySelector(".admonition-title").click();
    }
  }

  async function showHit(article, query) {
    const block = bestBlock(article, query);
    await window.MathJax?.startup?.promise; // typesetting moves everything
    await document.fonts.ready;
    if (block && !location.hash) {
      unfold(block);
      for (const animation of article.getAnimations({ subtree: true })) animation.finish();
      block.scrollIntoView({ block: "center", behavior: "instant" });
    }
    highlight(article, query);
    addEventListener("keydown", ({ key }) => key === "Escape" && CSS.highlights.delete("search"));
  }

  const address = new URL(location.href);
  const results = document.getElementById("search-results");
  const sought = address.searchParams.get("highlight");
  if (results && address.searchParams.has("q")) {
    dressResults(results, address.searchParams.get("q"));
  } else if (sought) {
    address.searchParams.delete("highlight"); // or Back would scroll to the hit again
    history.replaceState(null, "", address);
    addEventListener("load", () => showHit(document.querySelector("article"), sought));
  }
}
