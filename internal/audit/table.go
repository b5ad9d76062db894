package audit

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/report"
)

// TableOptions say how much of a report a terminal gets.
type TableOptions struct {
	// Width is the window's, in columns, or 0 for no limit.
	Width int
	// All lists every row, where otherwise only the worst of many are.
	All bool
	// Details adds all that is known of each model that is listed.
	Details bool
}

// How many rows a page shows unless all are asked for.
const (
	shownRows     = 25
	shownThings   = 50
	shownMessages = 3
	minWidth      = 30
)

type printer struct {
	page
	*Report
	options TableOptions
}

// WriteTable prints the report for a person, worst first.
func WriteTable(w io.Writer, r *Report, options TableOptions) error {
	p := printer{page{bufio.NewWriter(w), options.Width}, r, options}
	if p.width > 0 {
		p.width = max(p.width, minWidth)
	}
	p.summary()
	p.changes()
	p.groups()
	p.models()
	p.things()
	if options.Details {
		for _, m := range r.Models[:p.limit(len(r.Models), shownRows)] {
			p.details(m)
		}
	}
	p.advice()
	return p.Flush()
}

func (p *printer) limit(all, shown int) int {
	if p.options.All || all <= shown+1 {
		return all
	}
	return shown
}

func (p *printer) more(lead string, left int, noun string) {
	if left > 0 {
		p.text(lead, fmt.Sprintf("and %s; --all lists them", report.Count(left, "more "+noun)))
	}
}

func (p *printer) summary() {
	title := "Audit at " + minute(p.Time)
	if len(p.Filter) > 0 {
		title += ", where " + strings.Join(p.Filter, ", ")
	}
	p.text("", title)
	line := func(n Counts, noun string) {
		p.text("", fmt.Sprintf("%s: %s unsupported, %s unknown, %s supported",
			report.Count(n.Total, noun), report.Number(n.Unsupported), report.Number(n.Unknown), report.Number(n.Supported)))
	}
	if len(p.Things) > 0 || len(p.Sources) == 0 {
		line(p.Totals.Things, "thing")
	}
	line(p.Totals.Models, "model")
}

func (p *printer) changes() {
	if p.Changes == nil {
		return
	}
	p.line("")
	items := p.Changes.Items
	if len(items) == 0 {
		p.text("", "No changes since "+minute(p.Changes.Since))
	} else {
		p.text("", "Changes since "+minute(p.Changes.Since))
	}
	shown := map[string]int{}
	for _, c := range items {
		shown[c.Kind]++
	}
	var kindsSeen []string
	left := map[string]int{}
	for kind, all := range shown {
		shown[kind] = p.limit(all, shownRows/3)
	}
	for _, c := range items {
		if shown[c.Kind]--; shown[c.Kind] < 0 {
			left[c.Kind], kindsSeen = left[c.Kind]+1, append(kindsSeen, c.Kind)
			continue
		}
		subject := cmp.Or(c.MAC, c.Model)
		if c.Things > 0 {
			subject += " (" + report.Count(c.Things, "thing") + ")"
		}
		p.text(fmt.Sprintf("  %-17s  ", c.Kind), subject+": "+c.Message)
	}
	for _, kind := range distinct(kindsSeen) {
		p.more(fmt.Sprintf("  %-17s  ", kind), left[kind], "change")
	}
	if p.Changes.Note != "" {
		p.text("  ", p.Changes.Note)
	}
}

func (p *printer) groups() {
	var rows [][]string
	for _, g := range p.Groups[:p.limit(len(p.Groups), 4*shownRows)] {
		n := g.Things
		rows = append(rows, []string{cmp.Or(g.Value, "(none)"), report.Number(n.Total), report.Number(n.Unsupported), report.Number(n.Unknown), report.Number(n.Supported), string(g.Severity)})
	}
	p.section([]field{
		{heading: strings.ToUpper(p.GroupBy), least: 12}, {heading: "TOTAL", right: true}, {heading: "UNSUPPORTED", right: true},
		{heading: "UNKNOWN", right: true, spare: 1}, {heading: "SUPPORTED", right: true, spare: 3}, {heading: "WORST", spare: 2},
	}, rows, len(p.Groups), "group")
}

func (p *printer) section(fields []field, rows [][]string, all int, noun string) {
	if len(rows) > 0 {
		p.line("")
		p.table(fields, rows)
		p.more("", all-len(rows), noun)
	}
}

// pressing returns the codes that are more than notes.
func pressing(codes []string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(codes), func(code string) bool { return kindOf(code).severity == Info }), " ")
}

func (p *printer) models() {
	var rows [][]string
	for _, m := range p.Models[:p.limit(len(p.Models), shownRows)] {
		things, age := "", ""
		if len(p.Things) > 0 {
			things = report.Number(m.Things)
		}
		if m.AgeDays != nil {
			if age = span(*m.AgeDays); *m.AgeDays < 0 {
				age = "future"
			}
		}
		rows = append(rows, []string{string(m.Status), string(m.Word), things, m.Maker, m.Name, age, m.Signature.State, m.File.State, pressing(m.standIn().Codes)})
	}
	p.section([]field{
		{heading: "STATUS"}, {heading: "WORD", spare: 2}, {heading: "THINGS", right: true, spare: 1}, {heading: "MAKER", least: 14, spare: 3},
		{heading: "MODEL", least: 16}, {heading: "AGE", spare: 5}, {heading: "SIGNATURE", spare: 6}, {heading: "FILE", spare: 7}, {heading: "FINDINGS", least: 16, spare: 4},
	}, rows, len(p.Models), "model")
}

func (p *printer) things() {
	if len(p.Things) > shownThings && !p.options.All {
		p.line("")
		p.text("", "--all lists the "+report.Count(len(p.Things), "thing")+", and --filter picks some.")
		return
	}
	grouped := func(*Thing) string { return "" }
	if c, err := p.column(p.GroupBy); err == nil && slices.Contains(p.Labels, strings.TrimPrefix(c.name, labelPrefix)) {
		grouped = c.cell
	}
	rows := make([][]string, len(p.Things))
	for i := range p.Things {
		t := &p.Things[i]
		model := ""
		if t.Model != nil {
			model = t.Model.Name
		}
		rows[i] = []string{string(t.Status), t.MAC, t.Name, grouped(t), model, strings.TrimSpace(t.Switch + " " + t.Port), t.Learned, pressing(t.Codes)}
	}
	p.section([]field{
		{heading: "STATUS"}, {heading: "MAC"}, {heading: "NAME", least: 12, spare: 1}, {heading: strings.ToUpper(p.GroupBy), least: 10, spare: 1},
		{heading: "MODEL", least: 12, spare: 2}, {heading: "PORT", least: 16, spare: 5}, {heading: "URL IS", spare: 4}, {heading: "FINDINGS", least: 16, spare: 3},
	}, rows, len(rows), "thing")
}
