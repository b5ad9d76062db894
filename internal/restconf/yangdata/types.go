package yangdata

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/mudroom/mudroom/internal/jsontree"
)

type valueType struct {
	json  jsontree.Kind
	parse func(string) (string, error)
}

// Parse checks the value of a leaf or leaf-list, and returns its canonical form.
func (s *Schema) Parse(text string) (string, error) {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, isForbidden) {
		return "", fmt.Errorf("%.80q holds a control character or broken Unicode", text)
	}
	return s.value.parse(text)
}

// isForbidden reports whether a YANG string may not hold r (RFC 7950 §9.4).
func isForbidden(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r&0xfffe == 0xfffe || r >= 0xfdd0 && r <= 0xfdef
}

func compileType(t *yang.YangType, parsers Parsers) (v *valueType, err error) {
	v = &valueType{json: jsontree.String}
	switch t.Kind {
	case yang.Ystring:
		v.parse, err = stringParser(t)
	case yang.Ybool:
		v.json, v.parse = jsontree.Bool, wordParser([]string{"true", "false"})
	case yang.Yenum:
		v.parse = wordParser(t.Enum.Names())
	case yang.Yint8, yang.Yint16, yang.Yint32, yang.Yuint8, yang.Yuint16, yang.Yuint32:
		v.json, v.parse = jsontree.Number, integerParser(t.Range)
	case yang.Yint64, yang.Yuint64:
		v.parse = integerParser(t.Range)
	case yang.Ydecimal64:
		v.parse = decimalParser(t)
	case yang.Ybits:
		v.parse = bitsParser(t.Bit)
	case yang.Yidentityref:
		v.parse = identityParser(t.IdentityBase)
	default:
		err = fmt.Errorf("the type %s is not supported", t.Kind)
	}
	if parse := parsers[t.Name]; parse != nil {
		v.parse = parse
	}
	return v, err
}

func stringParser(t *yang.YangType) (func(string) (string, error), error) {
	var patterns []*regexp.Regexp
	for _, source := range t.Pattern {
		pattern, err := regexp.Compile("^(?:" + source + ")$")
		if err != nil {
			return nil, err
		}
		patterns = append(patterns, pattern)
	}
	return func(text string) (string, error) {
		if length := utf8.RuneCountInString(text); !isWithin(t.Length, yang.FromInt(int64(length))) {
			return "", fmt.Errorf("it has %d characters, and must have %s", length, t.Length)
		}
		for i, pattern := range patterns {
			if !pattern.MatchString(text) {
				return "", fmt.Errorf("%.80q does not match the pattern %s", text, t.Pattern[i])
			}
		}
		return text, nil
	}, nil
}

func wordParser(words []string) func(string) (string, error) {
	return func(text string) (string, error) {
		if !slices.Contains(words, text) {
			return "", fmt.Errorf("%.80q is not one of %s", text, strings.Join(words, ", "))
		}
		return text, nil
	}
}

func integerParser(bounds yang.YangRange) func(string) (string, error) {
	return func(text string) (string, error) {
		digits, negative := strings.CutPrefix(text, "-")
		size, err := strconv.ParseUint(digits, 10, 64)
		number := yang.Number{Value: size, Negative: negative && size > 0}
		if err != nil || !isWithin(bounds, number) {
			return "", errors.New(cmp.Or(jsontree.Shorten(text), "nothing") + " is not a whole number in " + bounds.String())
		}
		return number.String(), nil
	}
}

func decimalParser(t *yang.YangType) func(string) (string, error) {
	form := regexp.MustCompile(fmt.Sprintf(`^[-+]?[0-9]+(\.[0-9]{1,%d})?$`, t.FractionDigits))
	return func(text string) (string, error) {
		if form.MatchString(text) {
			if number, err := yang.ParseDecimal(text, uint8(t.FractionDigits)); err == nil && isWithin(t.Range, number) {
				return number.String(), nil
			}
		}
		return "", fmt.Errorf("%.80q is not a number in %s with at most %d digits after the point", text, t.Range, t.FractionDigits)
	}
}

// bitsParser puts the names in the order of their positions (RFC 7950 §9.7.2).
func bitsParser(bits *yang.EnumType) func(string) (string, error) {
	names := bits.Names()
	byPosition := func(a, b string) int { return cmp.Compare(bits.Value(a), bits.Value(b)) }
	slices.SortFunc(names, byPosition)
	parseOne := wordParser(names)
	return func(text string) (string, error) {
		set := strings.Fields(text)
		for _, name := range set {
			if _, err := parseOne(name); err != nil {
				return "", err
			}
		}
		slices.SortFunc(set, byPosition)
		return strings.Join(slices.Compact(set), " "), nil
	}
}

// identityParser returns "module:name". It takes the name alone too, as the
// examples of many standards write it so.
func identityParser(base *yang.Identity) func(string) (string, error) {
	var names []string
	for _, identity := range base.Values {
		names = append(names, yang.RootNode(identity).Name+":"+identity.Name)
	}
	slices.Sort(names)
	parseFull := wordParser(names)
	return func(text string) (string, error) {
		fitting := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.HasSuffix(name, ":"+text) })
		if len(fitting) == 1 {
			return fitting[0], nil
		}
		return parseFull(text)
	}
}

func isWithin(bounds yang.YangRange, n yang.Number) bool {
	return len(bounds) == 0 || slices.ContainsFunc(bounds, func(r yang.YRange) bool { return !n.Less(r.Min) && !r.Max.Less(n) })
}
