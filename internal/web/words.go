package web

import (
	"fmt"
	"html/template"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/mudroom/mudroom/internal/inert"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

func templateFunctions() template.FuncMap {
	return template.FuncMap{
		"join": strings.Join, "number": number, "count": count, "tone": tone, "sentence": sentence, "link": link,
		"plain": inert.Line, "short": shorten, "model": shortURL, "addresses": distinctAddresses,
		"few": few, "value": value,
	}
}

// number sets a whole number's thousands apart.
func number(n any) string { return report.Thousands(fmt.Sprint(n)) }

// value follows a pointer, which a function of a template is given as it is.
func value(pointer any) any { return reflect.ValueOf(pointer).Elem().Interface() }

// count gives "1 thing" or "2 things". An irregular plural follows the noun.
func count(n any, noun string, plural ...string) string {
	switch text := number(n); {
	case text == "1":
		return "1 " + noun
	case len(plural) > 0:
		return text + " " + plural[0]
	default:
		return text + " " + noun + "s"
	}
}

// sentence gives an error's text a capital and a full stop. A first word that
// may be a name or an address stays as it is.
func sentence(text string) string {
	word, _, _ := strings.Cut(text, " ")
	if first, size := utf8.DecodeRuneInString(text); size > 0 && !strings.ContainsFunc(strings.TrimRight(word, ":,"), func(r rune) bool { return !unicode.IsLetter(r) }) {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	if text == "" || strings.ContainsAny(text[len(text)-1:], ".?!\n") {
		return text
	}
	return text + "."
}

// tone returns the colour of a word's badge, as a class.
func tone(word any) string {
	switch fmt.Sprint(word) {
	case "enforced", "supported", "permit", "in step", "in-step", "narrower", "ok", "connected", "accept":
		return "good"
	case "pending", "waiting", "warning", "held", "wider", "mixed":
		return "warn"
	case "quarantined", "unsupported", "deny", "error", "failed", "failing", "disconnected", "drop":
		return "bad"
	case "monitored", "updating":
		return "info"
	}
	return "neutral"
}

// link adds names and values to a path, as its query. It leaves out empty values.
func link(path string, pairs ...any) string {
	query := url.Values{}
	for i := 0; i+1 < len(pairs); i += 2 {
		if value := fmt.Sprint(pairs[i+1]); value != "" {
			query.Add(fmt.Sprint(pairs[i]), value)
		}
	}
	if len(query) == 0 {
		return path
	}
	return path + "?" + query.Encode()
}

// shortURL names a model by its maker and file, as in lights.example/lamp.
func shortURL(u mudurl.URL) string {
	host, rest, _ := strings.Cut(strings.TrimPrefix(u.String(), "https://"), "/")
	return strings.TrimSuffix(host+"/"+strings.TrimSuffix(rest[strings.LastIndexByte(rest, '/')+1:], ".json"), "/")
}

// distinctAddresses lists an address once, however many sources gave it.
func distinctAddresses(all []store.Address) []netip.Addr {
	var addrs []netip.Addr
	for _, a := range all {
		addrs = append(addrs, a.Addr)
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// moment is a time in UTC, and its distance from the present in words.
type moment struct {
	Time     time.Time
	Relative string
}

func momentOf(t, now time.Time) moment {
	const day = 24 * time.Hour
	m := moment{Time: t.UTC()}
	switch distance := now.Sub(t).Abs(); {
	case distance < time.Minute:
		return moment{m.Time, "just now"}
	case distance < time.Hour:
		m.Relative = fmt.Sprint(int(distance/time.Minute), " min")
	case distance < 2*day:
		m.Relative = count(int(distance.Round(time.Hour)/time.Hour), "hour")
	case distance < 30*day:
		m.Relative = count(int(distance.Round(day)/day), "day")
	default:
		return moment{m.Time, m.Time.Format(time.DateOnly)}
	}
	if t.After(now) {
		return moment{m.Time, "in " + m.Relative}
	}
	return moment{m.Time, m.Relative + " ago"}
}
