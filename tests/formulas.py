"""Find the formulas that lose a part to the box that lets them scroll."""

# MathJax sizes the box of each glyph to its ink, which the browser then moves to whole pixels. So
# each box that clips must leave 2 px above and below. Scrolling reaches only what is to the right.
CLIPPED = """() => {
  document.querySelectorAll('details').forEach(e => e.open = true);
  document.querySelectorAll('.toggle-hidden').forEach(e => e.classList.remove('toggle-hidden'));
  document.getAnimations().forEach(animation => animation.finish());
  return [...document.querySelectorAll('article mjx-container')].flatMap(formula => {
    const ink = [...formula.querySelectorAll(':not(mjx-ext) > mjx-c, mjx-line, mjx-box')]
      .map(glyph => glyph.getBoundingClientRect()).filter(glyph => glyph.width && glyph.height);
    const text = formula.querySelector('mjx-assistive-mml').textContent;
    if (!ink.length) return [`${text} is not shown`];
    for (let box = formula; box.tagName !== 'ARTICLE'; box = box.parentElement) {
      const style = getComputedStyle(box);
      if (style.overflow === 'visible' || style.display === 'inline') continue;
      const name = box.className || box.tagName;
      const {top, bottom, left} = box.getBoundingClientRect();
      const room = Math.min(...ink.flatMap(g => [g.top - top, bottom - g.bottom]));
      if (room < 2) return [`${text} has ${room.toFixed(1)} px of room in ${name}`];
      if (ink.some(g => g.left < left)) return [`${text} starts outside ${name}`];
    }
    return [];
  });
}"""


def clipped(page):
    """What is cut off, at the page's present width and with every fold open."""
    page.evaluate("async () => { await document.fonts.ready }")
    return page.evaluate(CLIPPED)
