package audit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/report"
)

// FailOn holds the statuses, severities and codes that make a check fail.
type FailOn []string

// FailOnWords returns the words that ParseFailOn takes.
func FailOnWords() []string {
	return distinct(slices.Concat([]string{string(Unsupported), string(Unknown)}, wordsOf("severity"), wordsOf("findings")))
}

// ParseFailOn reads words in either case.
func ParseFailOn(words []string) (f FailOn, err error) {
	known := FailOnWords()
	for _, word := range words {
		word = strings.ReplaceAll(fold(word), "_", "-")
		if !slices.Contains(known, word) {
			hint := suggest(word, known)
			return nil, fmt.Errorf("%q is nothing to fail on%s; give unsupported, unknown, a severity (%s) or a finding's code (%s)",
				word, hint, strings.Join(wordsOf("severity"), ", "), strings.Join(wordsOf("findings"), ", "))
		}
		f = append(f, word)
	}
	return distinct(f), nil
}

// covers lets a word stand for what is worse as well, so that a check for
// unsigned files does not pass a forged one.
func covers(word string, t Tally) bool {
	switch rank := Severity(word).Rank(); {
	case rank > 0:
		return t.Severity.Rank() >= rank
	case word == "unsigned":
		return slices.Contains([]string{word, "bad-signature", "revoked-signer", "untrusted-signer", "expired-signer", "other-signer", "not-checked"}, t.Code)
	case word == "stale":
		return t.Code == word || t.Code == "unreachable"
	}
	return t.Code == word
}

// Matches says what in the report makes the check fail. With nothing, it passes.
func (f FailOn) Matches(r *Report) (matches []string) {
	if things, models := r.Totals.Things.Unknown, r.Totals.Models.Unknown; things+models > 0 && slices.Contains(f, string(Unknown)) {
		matches = append(matches, "unknown ("+reach(things, models)+")")
	}
	for _, t := range r.Totals.Findings {
		if slices.ContainsFunc(f, func(word string) bool { return covers(word, t) }) {
			matches = append(matches, t.Code+" ("+reach(t.Things, t.Models)+")")
		}
	}
	return matches
}

func reach(things, models int) string {
	switch {
	case things > 0 && models > 0:
		return report.Count(things, "thing") + ", " + report.Count(models, "model")
	case things > 0:
		return report.Count(things, "thing")
	case models > 0:
		return report.Count(models, "model")
	}
	return "the site"
}
