package inventory

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
)

// UnusableURL in the column mud_url marks a thing that announced a bad URL. An
// empty cell would let it be assigned another.
const UnusableURL = "unusable"

// sheet reads the rows of one CSV file.
type sheet struct {
	*collector
	*layout
	path string
	// rest is the text not yet read, and starts at line.
	rest string
	line int

	// These are reused from row to row.
	cells        []string
	rowAddresses []netip.Addr
	rowLabels    []Label
}

func (c *collector) readCSV(path, text string) error {
	lines := strings.Count(text, "\n")
	if lines > maxLines {
		return fmt.Errorf("%s: the file has more lines than the limit of %d; split it", path, maxLines)
	}
	s := &sheet{collector: c, path: path, rest: text, line: 1}
	if err := s.findHeader(); err != nil {
		return err
	}
	const shortestRow = len("021788000001,\n")
	c.rows = slices.Grow(c.rows, min(lines, len(text)/shortestRow))
	for s.rest != "" {
		s.readRow()
	}
	return nil
}

func (s *sheet) advance(length int) {
	s.line += strings.Count(s.rest[:length], "\n")
	s.rest = s.rest[length:]
}

func (s *sheet) firstLine() string { return s.rest[:min(lineEnd(s.rest, 0)+1, len(s.rest))] }

func (s *sheet) findHeader() error {
	candidates := separators
	var nearly error
	var above []Device
	titles := 0
	for s.rest != "" && titles <= maxTitleLines {
		line := s.firstLine()
		if strings.Trim(line, separators+" \"\n") == "" {
			s.advance(len(line))
			continue
		}
		titles++
		if hint := strings.TrimLeft(line, `"`); len(hint) > 4 && strings.EqualFold(hint[:4], "sep=") && hint[4] != '\n' {
			candidates = hint[4:5] + separators
		}
		l, length, err := readHeader(s.rest, candidates)
		if l != nil {
			s.layout = l
			s.advance(length)
			for i := range above {
				s.lose(&above[i], "this row is above the header, and is left out; move the header to the top")
			}
			return nil
		}
		if err != nil {
			nearly = fmt.Errorf("%s:%d: %w", s.path, s.line, err)
		}
		if line[0] != '#' && strings.Contains(line, "://") && slices.ContainsFunc(cellsOfAnyKind(line), isMAC) {
			above = append(above, Device{File: s.path, Line: s.line})
		}
		s.advance(len(line))
	}
	switch {
	case nearly != nil:
		return nearly
	case titles == 0:
		return fmt.Errorf("%s: the file is empty; it needs the header mac,mud_url and a row for each thing", s.path)
	case titles > maxTitleLines:
		return fmt.Errorf("%s: within the limit of %d lines, %w", s.path, maxTitleLines, errNoHeader)
	}
	return fmt.Errorf("%s: %w", s.path, errNoHeader)
}

func cellsOfAnyKind(line string) []string {
	return strings.FieldsFunc(line[:min(len(line), 4096)], func(r rune) bool { return strings.ContainsRune(separators+"\"'\n", r) })
}

func (s *sheet) readRow() {
	at := Device{File: s.path, Line: s.line}
	first := s.firstLine()
	row := splitRow(s.rest, s.separator, s.cells)
	isComment := strings.HasPrefix(first, "#") && !strings.HasPrefix(first, "#N/A")
	if row.length > len(first) && (isComment || s.swallowsRows(s.rest[:row.length])) {
		row = splitRow(first, s.separator, row.cells)
	}
	s.cells = row.cells
	if !slices.ContainsFunc(s.cells, isFilled) {
		s.advance(row.length)
		return
	}
	mac, macErr := acl.ParseMAC(unguard(s.cell(s.cells, macField)))
	if macErr != nil && !isComment && !s.isRow(s.cells) {
		// Files that were joined repeat the header, perhaps in another order.
		if l, length, _ := readHeader(s.rest, string(s.separator)+separators); l != nil {
			s.layout = l
			s.advance(length)
			return
		}
	}
	s.advance(row.length)
	if isComment {
		if macErr != nil || s.fields[0] != nameField && s.fields[0] != labelField {
			return
		}
		s.warn(&at, `the row starts with "#" and is read as a thing, since a name may start so; to leave it out, delete it`)
	}
	if row.strayQuote {
		s.warn(&at, `a quote (") is opened and not closed; the row is read without it`)
	}
	s.addRow(at, mac, macErr)
}

// swallowsRows reports whether a row of several lines is really several rows,
// joined by two stray quotes.
func (s *sheet) swallowsRows(text string) bool {
	rows := 0
	for line := range strings.Lines(text) {
		cells := splitRow(line, s.separator, nil).cells
		mac := s.cell(cells, macField)
		mistyped := 2*len(cells) > len(s.fields)+2 && looksLikeMAC(mac) && !strings.ContainsAny(mac, `" `)
		if mistyped || s.isRow(cells) {
			rows++
		}
	}
	return rows > 1
}

func isFilled(cell string) bool { return cell != "" }
