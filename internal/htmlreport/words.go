package htmlreport

import (
	"cmp"
	"html/template"
	"net/url"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/report"
)

func functions() template.FuncMap {
	return template.FuncMap{
		"number": report.Number[int], "plural": plural, "days": days, "isWeb": isWeb, "whose": whose, "linkKind": linkKind, "join": strings.Join,
		"date":   func(t time.Time) string { return t.UTC().Format(time.DateOnly) },
		"moment": func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") },
		"spaced": func(code string) string { return strings.ReplaceAll(code, "-", " ") },
	}
}

func plural(n int, noun string) string { return report.Count(n, noun) }

func forOne(n int, one, several string) string {
	if n == 1 {
		return one
	}
	return several
}

// days words a count of days with the phrase for its sign.
func days(n int, positive, negative string) string {
	if n < 0 {
		return plural(-n, "day") + " " + negative
	}
	return plural(n, "day") + " " + positive
}

// isWeb reports whether text may be a link. One with a user name may not, since
// that can pass for the host.
func isWeb(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil
}

func whose(word audit.Word) string {
	return cmp.Or(map[audit.Word]string{audit.Maker: "maker, signed", audit.MakerUnverified: "maker, unverified"}[word], string(word))
}

func linkKind(kind string) string {
	return cmp.Or(map[string]string{
		"sbom": "SBOM", "sbom-on-thing": "SBOM on the thing", "sbom-contact": "SBOM contact", "sbom-archive": "SBOM archive",
		"vulnerabilities": "Vulnerabilities", "vulnerability-contact": "Security contact",
	}[kind], kind)
}
