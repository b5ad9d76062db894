package report

import "fmt"

type whole interface{ ~int | ~int64 | ~uint64 }

// Number writes a whole number with its thousands set apart.
func Number[N whole](n N) string { return Thousands(fmt.Sprint(n)) }

// Count gives "1 thing" or "2,000 things". An irregular plural follows the noun.
func Count[N whole](n N, noun string, plural ...string) string {
	return Number(n) + " " + inflect(n == 1, noun, plural)
}

// Tally is Count with plain digits, for lines that scripts may read.
func Tally[N whole](n N, noun string, plural ...string) string {
	return fmt.Sprintf("%d %s", n, inflect(n == 1, noun, plural))
}

func inflect(one bool, noun string, plural []string) string {
	switch {
	case one:
		return noun
	case len(plural) > 0:
		return plural[0]
	}
	return noun + "s"
}

// Thousands sets apart the thousands in a whole number's digits.
func Thousands(digits string) string {
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
