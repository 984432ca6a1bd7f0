// One invoice or credit note. All wording comes in as data, so nothing that a user wrote is ever read as markup.
#let d = json(bytes(sys.inputs.content))
#let (year, month, day) = d.date.split("-").map(int)
#let grey = luma(90)
#let hairline = 0.4pt + luma(170)
#let stacked(lines) = lines.map(line => [#line]).join(linebreak())
#let pairs(rows, columns: (auto, 1fr)) = grid(
  columns: columns, column-gutter: 4mm, row-gutter: 0.65em,
  ..rows.map(((name, value)) => (text(fill: grey, name), value)).flatten(),
)
// The last row is the sum of those above it.
#let sums(rows) = table(
  columns: (1fr, auto), align: (left, right), stroke: none, inset: (x: 0pt, y: 3.5pt), column-gutter: 6mm,
  ..rows.slice(0, -1).flatten(),
  table.hline(stroke: if rows.len() > 1 { hairline } else { none }),
  ..rows.last().map(strong),
)

#set document(title: d.title + " " + d.number, date: datetime(year: year, month: month, day: day))
#set text(font: "Libertinus Serif", size: 10.5pt, lang: d.language, ligatures: false, number-width: "tabular")
#set page(
  paper: "a4", margin: (left: 25mm, right: 20mm, top: 18mm, bottom: 22mm),
  footer: context text(size: 8.5pt, fill: grey)[#d.title #d.number #h(1fr) #counter(page).display("1 / 1", both: true)],
)
// A word that is longer than a line, such as a name without spaces, may break anywhere.
#show regex("\S{41,}"): word => word.text.clusters().map(box).join(sym.zws)

#if sys.inputs.e_invoice != "" {
  pdf.attach(
    "factur-x.xml", bytes(sys.inputs.e_invoice),
    relationship: "alternative", mime-type: "text/xml", description: "EN 16931",
  )
}

// The empty columns set the least heights, which put the address in the window of an envelope.
#grid(
  columns: (0pt, 1fr), block(height: 34mm),
  align(right)[
    #text(size: 13pt, weight: "bold", d.issuer.first()) \
    #stacked(d.issuer.slice(1))
  ],
)
#grid(
  columns: (0pt, 80mm, 1fr, 72mm), block(height: 36mm),
  text(size: 11pt, stacked(d.member)), [], pairs(d.facts),
)

#text(size: 18pt, weight: "bold", d.title)
#v(-2mm)
#pairs(d.subject)
#v(3mm)

#table(
  columns: (1fr, auto, auto, auto, auto), align: (left, right, right, right, right),
  stroke: (bottom: hairline, rest: none), inset: (x, _) => (left: if x == 0 { 0pt } else { 5mm }, right: 0pt, y: 5pt),
  table.header(..d.headings.map(heading => text(fill: grey, heading))),
  ..d.rows.flatten(),
)
#align(right, block(width: 85mm, above: 2mm, breakable: false, sums(d.sums)))

#text(size: 9.5pt, stacked(d.remarks))

#block(breakable: false, width: 100%, above: 7mm, inset: 4mm, stroke: hairline, radius: 1mm, grid(
  columns: (1fr, auto), column-gutter: if sys.inputs.qr != "" { 6mm } else { 0pt },
  {
    text(size: 12pt, weight: "bold", d.payment)
    if d.offset.len() > 0 { block(width: 110mm, above: 3mm, below: 3mm, sums(d.offset)) }
    par(d.instruction)
    pairs(d.account)
  },
  if sys.inputs.qr != "" {
    block(width: 36mm, align(center, {
      image(bytes(sys.inputs.qr), format: "svg", width: 36mm)
      v(-3mm)
      text(size: 8.5pt, fill: grey, d.scan)
    }))
  },
))

#text(size: 9.5pt, stacked(d.note))

// The receipt's content is filled in afterwards.
#if sys.inputs.block != "" {
  pdf.attach(
    "receipt.json", bytes("{}"),
    relationship: "supplement", mime-type: "application/json", description: "Peerwatt receipt",
  )
  text(size: 8pt, fill: grey, sys.inputs.block)
}

// The QR-bill fills the foot of a page, from edge to edge.
#if sys.inputs.qr_bill != "" {
  page(margin: 0pt, footer: none, {
    pad(left: 25mm, top: 18mm, text(fill: grey)[#d.title #d.number])
    place(bottom, image(bytes(sys.inputs.qr_bill), format: "svg", width: 210mm))
  })
}
