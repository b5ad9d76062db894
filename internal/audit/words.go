package audit

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/report"
)

const day = 24 * time.Hour

// daysBetween counts whole days, rounding down. Unlike Sub, it holds for any years.
func daysBetween(from, to time.Time) int {
	return int(math.Floor(float64(to.Unix()-from.Unix()) / day.Seconds()))
}

func date(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateOnly)
}

// lastDay is the date that ends at a moment.
func lastDay(end time.Time) string { return date(end.Add(-time.Nanosecond)) }

func minute(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

// span is a number of days in the unit that suits it.
func span(days int) string {
	switch {
	case days >= 730:
		return report.Count(days/365, "year")
	case days > 90:
		return report.Count(days*12/365, "month")
	}
	return report.Count(days, "day")
}

// some joins the first few items, and counts the rest.
func some(items []string, few int, separator string) string {
	if len(items) <= few {
		return strings.Join(items, separator)
	}
	return fmt.Sprintf("%s%sand %s more", strings.Join(items[:few], separator), separator, report.Number(len(items)-few))
}

// distinct drops repeats, and keeps the order.
func distinct(items []string) (kept []string) {
	seen := map[string]bool{}
	for _, item := range items {
		if !seen[item] {
			seen[item], kept = true, append(kept, item)
		}
	}
	return kept
}
