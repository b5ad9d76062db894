package htmlreport

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/report"
)

const maxMakers = 8

// summary is the verdict and the charts.
type summary struct {
	// Unit is what is counted: thing, or model in a report that has no things.
	Unit   string
	Counts audit.Counts
	// Urgent counts those with a finding of high severity.
	Urgent int
	// Tone is the Status that colours the verdict.
	Tone     audit.Status
	Headline string
	Remarks  []string
	Charts   []chart
}

type chart struct {
	Title string
	Bars  []bar
}

// bar is a row of a chart, in one segment for each status.
type bar struct {
	Label string
	audit.Counts
	Segments []segment
	// Severity and Column are a group's.
	Severity audit.Severity
	Column   string
}

// segment's X and Width are percentages of the longest bar.
type segment struct {
	Status   audit.Status
	X, Width string
}

// unit is a thing or a model.
type unit struct {
	audit.Support
	model    *audit.Model
	severity audit.Severity
}

func summarize(r *audit.Report) summary {
	s := summary{Unit: "thing"}
	units := make([]unit, len(r.Things))
	for i := range r.Things {
		units[i] = unit{r.Things[i].Support, r.Things[i].Model, r.Things[i].Severity}
	}
	if len(units) == 0 && len(r.Models) > 0 {
		s.Unit = "model"
		for _, m := range r.Models {
			units = append(units, unit{m.Support, m, m.Severity})
		}
	}
	old, unverified := 0, 0
	for _, u := range units {
		add(&s.Counts, u.Status, 1)
		if u.severity == audit.High {
			s.Urgent++
		}
		if u.Status == audit.Supported && u.Word == audit.MakerUnverified {
			unverified++
		}
		if u.Status == audit.Supported && u.model != nil && u.model.AgeDays != nil && r.MaxAgeDays > 0 && *u.model.AgeDays > r.MaxAgeDays {
			old++
		}
	}
	s.judge()
	s.remark(old, "Of the supported, %s on a file that is over "+plural(r.MaxAgeDays, "day")+" old.", "rests", "rest")
	s.remark(unverified, "No good signature stands behind the support of %s.", s.Unit, s.Unit+"s")
	if old+unverified+s.Urgent > 0 && s.Tone == audit.Supported {
		s.Tone = audit.Unknown
	}
	if len(units) > 0 {
		s.Charts = []chart{
			{"By status, and on whose word", scaled(statusBars(units))},
			{"By maker", scaled(makerBars(units))},
			{"By age of the MUD file", scaled(ageBars(units))},
		}
	}
	return s
}

func (s *summary) judge() {
	c, all := s.Counts, plural(s.Counts.Total, s.Unit)
	switch {
	case c.Total == 0:
		s.Tone, s.Headline = audit.Unknown, "This audit covers no things."
	case c.Unsupported > 0:
		s.Tone, s.Headline = audit.Unsupported, fmt.Sprintf("%s of %s %s no longer supported.", report.Number(c.Unsupported), all, forOne(c.Unsupported, "is", "are"))
		s.remark(c.Unknown, "For %s, support is not known.", "more", "more")
	case c.Unknown > 0:
		s.Tone, s.Headline = audit.Unknown, fmt.Sprintf("Support is not known for %s of %s.", report.Number(c.Unknown), all)
		s.Remarks = []string{"None is known to be unsupported."}
	default:
		s.Tone, s.Headline = audit.Supported, forOne(c.Total, "The one "+s.Unit+" is", "All "+all+" are")+" stated to be supported."
	}
	s.remark(s.Urgent, "%s a finding of high severity.", s.Unit+" has", s.Unit+"s have")
}

func (s *summary) remark(n int, format, one, several string) {
	if n > 0 {
		s.Remarks = append(s.Remarks, fmt.Sprintf(format, report.Number(n)+" "+forOne(n, one, several)))
	}
}

func add(c *audit.Counts, status audit.Status, n int) {
	switch c.Total += n; status {
	case audit.Supported:
		c.Supported += n
	case audit.Unsupported:
		c.Unsupported += n
	default:
		c.Unknown += n
	}
}

// barsBy returns a bar for each label, sorted by label.
func barsBy(units []unit, label func(unit) string) []bar {
	counts := map[string]*audit.Counts{}
	for _, u := range units {
		key := label(u)
		if counts[key] == nil {
			counts[key] = &audit.Counts{}
		}
		add(counts[key], u.Status, 1)
	}
	var bars []bar
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		bars = append(bars, bar{Label: key, Counts: *counts[key]})
	}
	return bars
}

func statusBars(units []unit) []bar {
	bars := barsBy(units, func(u unit) string {
		if u.Status == audit.Unknown {
			return string(u.Status)
		}
		return string(u.Status) + ": " + whose(u.Word)
	})
	slices.SortStableFunc(bars, func(a, b bar) int {
		return cmp.Or(min(b.Unsupported, 1)-min(a.Unsupported, 1), min(b.Unknown, 1)-min(a.Unknown, 1))
	})
	return bars
}

// makerBars keeps the makers with the most unsupported things, and then the largest.
func makerBars(units []unit) []bar {
	bars := barsBy(units, func(u unit) string {
		if u.model == nil {
			return "(no MUD URL)"
		}
		return cmp.Or(u.model.Maker, "(not named)")
	})
	slices.SortStableFunc(bars, func(a, b bar) int { return cmp.Or(b.Unsupported-a.Unsupported, b.Total-a.Total) })
	if len(bars) <= maxMakers {
		return bars
	}
	rest := bar{Label: plural(len(bars)-maxMakers+1, "other")}
	for _, b := range bars[maxMakers-1:] {
		add(&rest.Counts, audit.Supported, b.Supported)
		add(&rest.Counts, audit.Unsupported, b.Unsupported)
		add(&rest.Counts, audit.Unknown, b.Unknown)
	}
	return append(bars[:maxMakers-1], rest)
}

func ageBars(units []unit) []bar {
	starts := []int{0, 365, 730, 1095, 1826}
	bars := []bar{
		{Label: "dated in the future"}, {Label: "under 1 year"}, {Label: "1 to 2 years"}, {Label: "2 to 3 years"},
		{Label: "3 to 5 years"}, {Label: "5 years or more"}, {Label: "no date known"},
	}
	for _, u := range units {
		i := len(bars) - 1
		if u.model != nil && u.model.AgeDays != nil {
			i, _ = slices.BinarySearch(starts, *u.model.AgeDays+1)
		}
		add(&bars[i].Counts, u.Status, 1)
	}
	if bars[0].Total == 0 {
		return bars[1:]
	}
	return bars
}

func groupBars(groups []audit.Group) []bar {
	var bars []bar
	for _, g := range groups[:min(len(groups), maxGroups)] {
		bars = append(bars, bar{Label: g.Value, Counts: g.Things, Severity: g.Severity})
	}
	return scaled(bars)
}

// scaled fills in the segments.
func scaled(bars []bar) []bar {
	// One unsupported thing in 100,000 must still show.
	const thinnest = 1.5
	longest := 1
	for _, b := range bars {
		longest = max(longest, b.Total)
	}
	for i := range bars {
		b, x := &bars[i], 0.0
		for j, n := range []int{b.Unsupported, b.Unknown, b.Supported} {
			if n > 0 {
				width := max((100-2*thinnest)*float64(n)/float64(longest), thinnest)
				status := []audit.Status{audit.Unsupported, audit.Unknown, audit.Supported}[j]
				b.Segments = append(b.Segments, segment{status, fmt.Sprintf("%.1f%%", x), fmt.Sprintf("%.1f%%", width)})
				x += width
			}
		}
	}
	return bars
}
