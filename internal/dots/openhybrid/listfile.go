package openhybrid

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/textfile"
)

// These are spelled as foldHeading leaves them.
const (
	addressHeadings = "ip ips ipaddr ipaddress ipaddresses address addresses prefix prefixes cidr network subnet srcip sourceip sourceaddress"
	maskHeadings    = "mask netmask subnetmask masklength prefixlen prefixlength bits"
)

// ParseList reads addresses and prefixes, with spaces, commas or semicolons between them.
func ParseList(text string) (listed []netip.Prefix, err error) {
	for _, word := range words(text) {
		prefix, err := site.ParsePrefix(word)
		if err != nil {
			return nil, err
		}
		if first := prefix.Addr().AsSlice()[0]; len(listed) > 0 && prefix.Addr().Is4() && prefix.IsSingleIP() && (first == 0 || first == 255) {
			return nil, fmt.Errorf("%s looks like a mask; write a network as 192.0.2.0/24", word)
		}
		listed = append(listed, prefix)
	}
	return listed, nil
}

// words also drops quotes, and the invisible marks that come with text copied from a page.
func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune(`,;"'`, r)
	})
}

// ReadList reads a file that is either a plain list or a table with a header.
// column names the table's column of addresses, or is empty for the usual names.
func ReadList(path, column string) ([]netip.Prefix, error) {
	text, err := textfile.Read(path, 1)
	if err != nil {
		return nil, err
	}
	listed, err := parseListFile(strings.Split(text, "\n"), column)
	if at, ok := errors.AsType[lineError](err); ok {
		return nil, fmt.Errorf("%s:%d: %w", path, at.line, at.error)
	}
	if err == nil && len(listed) == 0 {
		err = errors.New("it holds no address")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return listed, nil
}

type lineError struct {
	error
	line int
}

func parseListFile(lines []string, column string) (listed []netip.Prefix, err error) {
	headings := strings.Fields(addressHeadings)
	if column != "" {
		headings = []string{foldHeading(column)}
	}
	// What stands above a header is a title, unless it has an address.
	for i, line := range lines {
		if slices.ContainsFunc(words(withoutComment(line)), isAddress) {
			break
		}
		if t, ok := headerIn(line, headings); ok {
			t.line = i + 1
			return t.read(lines[t.line:], headings)
		}
	}
	if column != "" {
		return nil, fmt.Errorf("no header above the addresses has the column %.80q", column)
	}
	for i, line := range lines {
		more, err := ParseList(withoutComment(line))
		if err != nil {
			if !slices.ContainsFunc(words(withoutComment(line)), isNumeric) || len(words(withoutComment(line))) > 1 {
				err = fmt.Errorf("%w; start a comment with #, or name a table's column with --column", err)
			}
			return nil, lineError{err, i + 1}
		}
		listed = append(listed, more...)
	}
	return listed, nil
}

func isAddress(word string) bool {
	text, _, _ := strings.Cut(word, "/")
	_, err := netip.ParseAddr(text)
	return err == nil
}

// isNumeric is also true of an address with a slip in it.
func isNumeric(word string) bool {
	return strings.ContainsAny(word, ".:") && strings.Trim(word, "0123456789abcdefABCDEF.:/") == ""
}

// withoutComment also knows the semicolon of published block lists, which starts
// the line, or follows a space and has no address after it.
func withoutComment(line string) string {
	line, _, _ = strings.Cut(line, "#")
	before, after, found := strings.Cut(line, ";")
	next := words(after)
	if found && (strings.TrimSpace(before) == "" || strings.TrimRight(before, " \t") != before && len(next) > 0 && !isNumeric(next[0])) {
		return before
	}
	return line
}

func foldHeading(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

func isAmong(headings []string) func(cell string) bool {
	return func(cell string) bool { return slices.Contains(headings, foldHeading(cell)) }
}

// table is the header of a CSV file.
type table struct {
	header    []string
	separator rune
	line      int
}

func headerIn(line string, headings []string) (t table, ok bool) {
	if strings.HasPrefix(strings.TrimSpace(line), "# ") || strings.HasPrefix(line, "; ") {
		return t, false
	}
	for _, separator := range ",;\t|" {
		cells, _ := rowsOf(line, separator).Read() // a line that is no row is no header
		if len(cells) > len(t.header) && slices.ContainsFunc(cells, isAmong(headings)) {
			t = table{header: cells, separator: separator}
		}
	}
	return t, t.header != nil
}

// rowsOf is strict about quotes, since a stray one would swallow the rows below it.
func rowsOf(text string, separator rune) *csv.Reader {
	rows := csv.NewReader(strings.NewReader(text))
	rows.Comma, rows.FieldsPerRecord, rows.TrimLeadingSpace = separator, -1, separator != '\t'
	return rows
}

func (t table) column(headings []string) (int, error) {
	column := slices.IndexFunc(t.header, isAmong(headings))
	rest := t.header[column+1:]
	if other := slices.IndexFunc(rest, isAmong(headings)); other >= 0 {
		return 0, fmt.Errorf("both %.80q and %.80q may hold the addresses; choose with --column", t.header[column], rest[other])
	}
	if mask := slices.IndexFunc(t.header, isAmong(strings.Fields(maskHeadings))); mask >= 0 {
		return 0, fmt.Errorf("the column %.80q would be lost; take it out, and write a network as 192.0.2.0/24", t.header[mask])
	}
	return column, nil
}

func (t table) read(lines, headings []string) (listed []netip.Prefix, err error) {
	column, err := t.column(headings)
	if err != nil {
		return nil, lineError{err, t.line}
	}
	rows := rowsOf(strings.Join(lines, "\n"), t.separator)
	rows.Comment = '#'
	for {
		cells, err := rows.Read()
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, lineError{bad.Err, t.line + bad.StartLine}
		} else if errors.Is(err, io.EOF) {
			return listed, nil
		}
		more, err := t.entries(cells, column)
		if err != nil {
			line, _ := rows.FieldPos(0)
			return nil, lineError{err, t.line + line}
		}
		listed = append(listed, more...)
	}
}

func (t table) entries(cells []string, column int) ([]netip.Prefix, error) {
	blank := func(cells []string) bool { return len(words(strings.Join(cells, " "))) == 0 }
	switch {
	case blank(cells) || slices.Equal(cells, t.header):
		return nil, nil
	case len(t.header) == 1:
		return ParseList(withoutComment(strings.Join(cells, " ")))
	case len(cells) > len(t.header) && !blank(cells[len(t.header):]):
		return nil, fmt.Errorf("the row has more cells than the header; quote a cell that holds %q", t.separator)
	case len(cells) <= column || blank(cells[column:column+1]):
		return nil, fmt.Errorf("the row has nothing under %.80q", t.header[column])
	}
	return ParseList(cells[column])
}
