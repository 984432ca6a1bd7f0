// The handout, or a member's page. All wording comes in as data, so nothing that a user wrote is ever read as markup.
#let d = json(bytes(sys.inputs.content))
#let (year, month, day) = d.date.split("-").map(int)
#let grey = luma(90)
#let hairline = 0.4pt + luma(170)
#let colours = (blue: rgb("0072b2"), orange: rgb("e69f00"), green: rgb("009e73"), grey: luma(175))

#set document(title: d.title, date: datetime(year: year, month: month, day: day))
#set text(font: "Libertinus Serif", size: 10.5pt, lang: d.language, ligatures: false, number-width: "tabular")
#set page(
  paper: "a4", margin: (x: 22mm, top: 18mm, bottom: 22mm),
  footer: context text(size: 8.5pt, fill: grey)[#d.footer #h(1fr) #counter(page).display("1 / 1", both: true)],
)
#show heading: set text(size: 13pt)
#show heading: set block(above: 6mm, below: 3mm)
// A word that is longer than a line, such as a name without spaces, may break anywhere.
#show regex("\S{26,}"): word => word.text.clusters().map(box).join(sym.zws)

#let tiles(part) = grid(
  columns: (1fr,) * part.tiles.len(), column-gutter: 2mm, fill: luma(243), inset: 3mm,
  ..part.tiles.map(((label, value, remark)) => {
    text(size: 9pt, fill: grey, label)
    block(above: 2mm, below: 2mm, text(size: 14pt, weight: "bold", value))
    text(size: 9pt, fill: grey, remark)
  }),
)

#let rows(part) = table(
  columns: (1fr,) + (auto,) * (part.headings.len() - 1), align: (x, _) => if x == 0 { left } else { right },
  stroke: (bottom: hairline, rest: none), inset: (x, _) => (left: if x == 0 { 0pt } else { 6mm }, right: 0pt, y: 3.5pt),
  table.header(..part.headings.map(heading => text(fill: grey, heading))),
  ..part.rows.flatten(),
)

// Columns, in which the series are stacked. A value's height is its share of the way from `low` to `high`.
#let chart(part) = block(breakable: false, width: 100%, above: 4mm, below: 9mm, {
  let (width, height) = (148mm, 34mm)
  let down(value) = height * (part.high - value) / (part.high - part.low)
  let slot = width / part.labels.len()
  set text(size: 8.5pt)
  strong(part.title)
  text(fill: grey)[ (#part.unit)]
  h(1fr)
  for one in part.series.filter(_ => part.series.len() > 1) {
    h(3mm)
    box[#box(square(size: 2.2mm, fill: colours.at(one.colour))) #one.label]
  }
  pad(left: 18mm, top: 1mm, block(width: width, height: height, {
    for (value, label) in part.ticks {
      place(dy: down(value), line(length: width, stroke: if value == 0 { 0.6pt } else { 0.3pt + luma(210) }))
      place(dx: -22mm, dy: down(value) - 1mm, box(width: 20mm, align(right, text(fill: grey, label))))
    }
    for (at, label) in part.labels.enumerate() {
      let base = 0
      for one in part.series {
        let end = base + one.values.at(at)
        let bar = rect(width: 0.7 * slot, height: calc.abs(down(end) - down(base)), fill: colours.at(one.colour))
        place(dx: (at + 0.15) * slot, dy: down(calc.max(base, end)), bar)
        base = end
      }
      place(dx: (at + 0.5) * slot - 10mm, dy: height + 1.5mm, box(width: 20mm, align(center, text(fill: grey, label))))
    }
  }))
})

#text(size: 18pt, weight: "bold", d.title)
#block(above: 3mm, below: 5mm, text(size: 12pt, fill: grey, d.subtitle))

#for part in d.parts {
  if part.kind == "heading" { heading(part.text) }
  if part.kind == "text" { par(part.text) }
  if part.kind == "list" { text(size: 9.5pt, list(..part.lines)) }
  if part.kind == "tiles" { tiles(part) }
  if part.kind == "table" { block(breakable: false, rows(part)) }
  if part.kind == "chart" { chart(part) }
}
