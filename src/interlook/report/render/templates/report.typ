#let report = json(bytes(sys.inputs.report))
#let (ink, muted, rule) = (rgb("#1c2430"), rgb("#525c6b"), rgb("#c9cfd8"))
#let (blue, red) = (rgb("#005a8f"), rgb("#a33b00"))

#set document(title: report.heading + ": " + report.title)
#set text(font: ("DejaVu Sans", "Noto Sans CJK JP"), size: 9pt, fill: ink, lang: "en")
#set par(leading: 0.6em, spacing: 1em)
#set page(
  paper: "a4",
  margin: (x: 20mm, top: 22mm, bottom: 20mm),
  header: text(7.5pt, weight: "bold", fill: if report.closed { red } else { blue }, report.audience),
  footer: context text(7.5pt, fill: muted)[
    #report.heading #h(1fr) Page #counter(page).display("1 of 1", both: true)
  ],
)
// A word too long for its line, or for its cell, may break anywhere.
#let breakable(word) = word.text.clusters().map(box).join()
#show regex("\\S{48,}"): breakable
#show regex("\\(n = [0-9,]+\\)"): box
#show heading: set text(11.5pt, fill: blue)
#show heading: set block(above: 1.5em, below: 0.8em)

#let caption(words) = block(sticky: true, above: 1.3em, below: 0.6em, strong(words))

#let draw-table(item) = {
  let count = item.header.len()
  // Every column but the last of words is capped, so that a long label cannot squeeze that one.
  let cap = 140mm / calc.max(count - 0.5, 3.4) - 10pt
  // No cell is broken if all fit, judging by their numbers of letters.
  let widths = range(count).map(x => calc.max(0, ..item.rows.map(row => row.at(x).clusters().len())) * 1.65mm)
  let fits = widths.map(width => calc.max(width, 15mm) + 10pt).sum() < 168mm
  let cell(x, body) = if x == item.text_columns - 1 or item.widths != () { body } else {
    let most = if fits { calc.max(widths.at(x) * 1.1, 19mm, calc.min(cap, 24mm)) } else { calc.max(cap, 19mm) }
    context {
      let width = measure(body).width + 0.1pt
      // A word that cannot be broken, such as a file's name, would run into the next column.
      let words = if width > most and type(body) == str { body.split(regex("[\\s/-]")) } else { () }
      let whole = words.filter(word => word.len() > 10 and word.len() < 20).map(word => measure(word).width + 0.1pt)
      box(width: calc.min(width, calc.max(most, ..whole)), body)
    }
  }
  set text(8pt)
  show regex("\\S{20,}"): breakable
  caption(item.caption)
  table(
    columns: range(count).map(x => if item.widths != () { item.widths.at(x) * 1fr } else if x == item.text_columns - 1 { 1fr } else { auto }),
    align: (x, y) => if x < item.text_columns { left } else { right } + if y == 0 { bottom } else { top },
    inset: (x: 5pt, y: 4pt),
    stroke: (x, y) => (bottom: if y == 0 { 0.7pt + ink } else { 0.4pt + rule }),
    table.header(..item.header.enumerate().map(((x, words)) => cell(x, text(fill: muted, words)))),
    ..item.rows.enumerate().map(((y, row)) => row.enumerate().map(((x, words)) => {
      cell(x, if y in item.marked { strong(words) } else { words })
    })).flatten(),
  )
  if item.note != "" { block(above: 0.7em, text(7.5pt, fill: muted, item.note)) }
}

#let draw(item) = if item.kind == "paragraph" {
  par(item.text)
} else if item.kind == "callout" {
  let colour = if item.urgent { red } else { blue }
  block(width: 100%, inset: 9pt, fill: colour.lighten(93%), stroke: (left: 3pt + colour))[
    #text(11pt, strong(item.headline))

    #item.text
  ]
} else if item.kind == "bullets" {
  if item.caption != "" { caption(text(8pt, item.caption)) }
  list(spacing: 0.8em, ..item.items)
} else if item.kind == "facts" {
  grid(
    columns: (1fr, 3fr),
    gutter: 7pt,
    ..item.rows.map(((name, value)) => (text(fill: muted, name), value)).flatten(),
  )
} else if item.kind == "table" {
  block(above: 1.3em, below: 1.3em, breakable: item.rows.len() > 12, draw-table(item))
} else {
  block(above: 1.3em, breakable: false, {
    caption(text(8pt, item.caption))
    image(bytes(item.svg), format: "svg", width: 100%, alt: item.description)
  })
}

#let draw-section(section) = {
  heading(section.title)
  for item in section.blocks { draw(item) }
}

#let (first, ..rest) = report.sections
#let opening = {
  text(10pt, fill: muted, report.heading)
  block(above: 0.8em, below: 0.9em, text(15pt, strong(report.title)))
  text(fill: muted, report.byline)
  draw-section(first)
}

#if report.closed {
  // Page one must stand alone, so it shrinks rather than spills.
  layout(page => {
    let fitted(widening) = {
      let whole = block(width: page.width * widening, opening)
      (calc.min(1 / widening, page.height / measure(whole).height * 0.99), whole)
    }
    let (factor, whole) = fitted(1)
    // Longer lines use the width that shrinking frees, so that it need shrink less.
    if factor < 0.9 {
      let wider = fitted(calc.pow(factor, -0.75))
      if wider.at(0) > factor { (factor, whole) = wider }
    }
    scale(factor * 100%, origin: top + left, reflow: true, whole)
  })
  pagebreak(weak: true)
  outline(title: "Contents")
} else {
  opening
}
#for section in rest { draw-section(section) }
