package inventory

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/discover"
)

// value returns a cell of the row, or "" for the usual ways of writing "none".
func (s *sheet) value(f field) string { return orNone(s.cell(s.cells, f)) }

func orNone(cell string) string {
	cell = unguard(cell)
	if len(cell) <= len("none") && slices.Contains([]string{"-", "--", "–", "—", "n/a", "none", "null"}, strings.ToLower(cell)) {
		return ""
	}
	return cell
}

func (s *sheet) addRow(row Device, mac acl.MAC, macErr error) {
	macText := s.value(macField)
	if macErr != nil && s.isRemark(macText) {
		s.warn(&row, "the row %.80q names no thing, and is skipped", strings.Trim(strings.Join(s.cells, string(s.separator)), separators))
		return
	}
	s.readPlace(&row)
	if macText != "" {
		if macErr = checkMAC(macText, mac, macErr); macErr != nil {
			s.lose(&row, "%v; the thing is left out", macErr)
			s.rows = appendOccupant(s.rows, &row, true)
			return
		}
	}
	row.MAC = mac
	row.Name = unguardText(s.cell(s.cells, nameField))
	row.Source = strings.ToLower(s.value(sourceField))
	s.readURL(&row)
	s.readVLAN(&row)
	s.readRepeated(&row)
	s.readTraits(&row)
	if s.isShifted() {
		s.dropShifted(&row)
	}
	if macText == "" {
		s.addWithoutMAC(row)
	} else {
		s.rows = append(s.rows, row)
	}
}

// isRemark reports whether a row with no MAC is a subtitle or a total.
func (s *sheet) isRemark(macText string) bool {
	if looksLikeMAC(macText) || s.value(portField) != "" || s.value(certificateField) != "" {
		return false
	}
	return !slices.ContainsFunc(s.cells, func(cell string) bool {
		_, err := netip.ParseAddr(cell)
		return err == nil || strings.Contains(cell, "://") || slices.ContainsFunc(cellsOfAnyKind(cell), isMAC)
	})
}

// isShifted reports whether the row has more cells than the header, as when a
// cell holds the separator with no quotes round it.
func (s *sheet) isShifted() bool {
	return len(s.cells) > len(s.fields) && slices.ContainsFunc(s.cells[len(s.fields):], isFilled)
}

// dropShifted keeps only the cells whose form shows that they are in place.
func (s *sheet) dropShifted(row *Device) {
	s.lose(row, "the row has %d cells and the header %d, so only its MAC, URL and addresses are read; put quotes round a cell that holds %q",
		len(s.cells), len(s.fields), string(s.separator))
	row.Name, row.VLAN, row.Labels = "", 0, nil
	row.BadURL = row.URL.IsZero()
}

func (s *sheet) readURL(row *Device) {
	text := s.value(urlField)
	if text == "" {
		return
	}
	if text == UnusableURL {
		row.BadURL = true
		s.lose(row, "the thing announced a URL that cannot be used, so the row gives it no policy; write the right URL, or empty the cell")
		return
	}
	var err error
	if row.URL, err = s.parseURL(text); err != nil {
		row.BadURL = true
		s.lose(row, "%v; the row gives the thing no policy", err)
	}
}

func (s *sheet) readPlace(row *Device) {
	if s.isShifted() {
		return
	}
	name, err := s.parseSwitch(s.value(switchField))
	parsePort := ParsePort
	if s.namesPortsFreely != nil && s.namesPortsFreely(name) {
		parsePort = ParseFreePort
	}
	port, portErr := parsePort(s.value(portField))
	if err == nil {
		err = portErr
	}
	if err != nil {
		s.lose(row, "%v; the thing is bound to no port", err)
		return
	}
	row.Switch, row.Port = name, port
	if port != "" && name == "" && s.column[switchField] >= 0 {
		s.warn(row, "port %q has no switch; fill in the switch on every row, since a merged cell is saved only once", port)
	}
}

func (s *sheet) readVLAN(row *Device) {
	var err error
	if row.VLAN, err = parseVLAN(s.value(vlanField)); err != nil {
		s.warn(row, "%v; it is left out", err)
	}
}

func (s *sheet) readTraits(row *Device) {
	if classes := unguardText(s.cell(s.cells, vendorClassField)); classes != "" {
		row.VendorClasses = strings.Split(classes, discover.ClassSeparator)
	}
	for text := range strings.FieldsFuncSeq(s.value(certificateField), isListSeparator) {
		if hash, err := ParseSHA256(text); err != nil {
			s.warn(row, "%v; the certificate is left out", err)
		} else {
			row.Certificates = append(row.Certificates, hash)
		}
	}
}

// readRepeated reads the fields that may have several columns.
func (s *sheet) readRepeated(row *Device) {
	addresses, labels := s.rowAddresses[:0], s.rowLabels[:0]
	for i, cell := range s.cells[:min(len(s.cells), len(s.fields))] {
		switch {
		case cell == "":
		case s.fields[i] == labelField, s.fields[i] == vendorClassField:
			labels = append(labels, Label{s.headings[i], unguardText(cell)})
		case s.fields[i] == ipField && !strings.EqualFold(cell, "dhcp"):
			for text := range strings.FieldsFuncSeq(orNone(cell), isListSeparator) {
				if addr, err := parseAddress(text); err != nil {
					s.lose(row, "%v; the address is left out", err)
				} else {
					addresses = append(addresses, addr)
				}
			}
		}
	}
	row.Addresses, row.Labels = share(&s.addresses, addresses), share(&s.labels, labels)
	s.rowAddresses, s.rowLabels = addresses, labels
}

// addWithoutMAC keeps what a row says of a model and of a port.
func (c *collector) addWithoutMAC(row Device) {
	const message = "the row has no MAC, so it names no thing and its addresses and port are not used; fill in the MAC"
	switch placed := len(row.Addresses) > 0 || row.Port != ""; {
	case placed && !row.URL.IsZero() && row.Source == "":
		c.lose(&row, message)
	case placed:
		c.warn(&row, message)
	}
	c.rows = appendOccupant(c.rows, &row, row.BadURL || !row.URL.IsZero())
	if !row.URL.IsZero() {
		row.Addresses, row.Switch, row.Port, row.VLAN = nil, "", "", 0
		c.rows = append(c.rows, row)
	} else if len(row.Certificates) > 0 {
		c.silent = append(c.silent, Device{BadURL: row.BadURL, Certificates: row.Certificates, File: row.File, Line: row.Line})
	}
}

// appendOccupant notes that something unidentified is on a row's port, so that
// another thing there is not taken to have the port to itself.
func appendOccupant(rows []Device, row *Device, bad bool) []Device {
	if row.Port == "" {
		return rows
	}
	return append(rows, Device{BadURL: bad, Switch: row.Switch, Port: row.Port, File: row.File, Line: row.Line})
}
