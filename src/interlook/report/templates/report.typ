#let report = json(bytes(sys.inputs.report))
#let (ink, muted, rule) = (rgb("#1c2430"), rgb("#525c6b"), rgb("#c9cfd8"))
#let (blue, red) = (rgb("#005a8f"), rgb("#a33b00"))

#set document(title: report.heading + ": " + report.title)
#set text(font: "DejaVu Sans", size: 9pt, fill: ink, lang: "en")
#set par(leading: 0.6em, spacing: 1em)
#set page(
  paper: "a4",
  margin: (x: 20mm, top: 22mm, bottom: 20mm),
  header: text(7.5pt, weight: "bold", fill: if report.closed { red } else { blue }, report.audience),
  footer: context text(7.5pt, fill: muted)[
    #report.heading #h(1fr) Page #counter(page).display("1 of 1", both: true)
  ],
)
#show heading: set text(11.5pt, fill: blue)
#show heading: set block(above: 1.5em, below: 0.8em)

#let caption(words) = block(sticky: true, above: 1.3em, below: 0.6em, strong(words))

#let draw-table(item) = {
  let count = item.header.len()
  let cell(words, bold) = if bold { strong(words) } else { words }
  set text(8pt)
  caption(item.caption)
  table(
    columns: range(count).map(x => if x == item.text_columns - 1 { 1fr } else { auto }),
    align: (x, y) => if x < item.text_columns { left } else { right } + if y == 0 { bottom } else { top },
    inset: (x: 6pt, y: 4pt),
    stroke: (x, y) => (bottom: if y == 0 { 0.7pt + ink } else { 0.4pt + rule }),
    table.header(..item.header.map(words => text(fill: muted, words))),
    ..item.rows.enumerate().map(((i, row)) => row.map(words => cell(words, i in item.marked))).flatten(),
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

#text(10pt, fill: muted, report.heading)
#block(above: 0.8em, below: 0.9em, text(15pt, strong(report.title)))
#text(fill: muted, report.byline)

#for section in report.sections {
  heading(section.title)
  for item in section.blocks { draw(item) }
}
