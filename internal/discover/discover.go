// Package discover finds things and their MUD URLs in captures, certificates and
// QR labels. It reports what they say, and verifies none of it.
package discover

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/capture"
	"github.com/mudroom/mudroom/internal/textfile"
	"github.com/mudroom/mudroom/mudurl"
)

// Sighting is one thing and what it said.
type Sighting struct {
	// MAC is zero if the carrier has none.
	MAC acl.MAC
	// URL is zero only in a survey of All things.
	URL mudurl.URL
	// Addresses are the leases that still stood at the end, sorted. A thing with
	// no URL also has those that it alone called its own.
	Addresses []netip.Addr
	// Source is dhcp, dhcpv6, lldp, x509 or qr; with no URL, also arp or nd.
	Source string
	Signer mudurl.Signer
	// Traits are zero unless the survey is of All things.
	Traits
}

const (
	headSize    = 4 << 10
	maxWarnings = 1000 // for one file
)

// Read is Add and then Sightings: the things in one file, each MAC once, sorted. The
// file's content tells its kind. What is wrong with one thing goes to warn, and stops nothing.
func (s *Survey) Read(r io.Reader, warn func(message string)) ([]Sighting, error) {
	if _, err := s.Add(r, warn); err != nil {
		return nil, err
	}
	return s.Sightings(warn), nil
}

// Recognizes reports whether head, the first 4 KiB of a file, looks like
// something that Read takes.
func Recognizes(head []byte) bool { return readerFor(head[:min(len(head), headSize)]) != nil }

func readerFor(head []byte) func(*reading, io.Reader) error {
	switch {
	case capture.Recognizes(head):
		return (*reading).capture
	case isImage(head):
		return (*reading).image
	case isDER(head):
		return (*reading).der
	}
	switch text, err := textfile.Decode(string(head)); {
	case err != nil:
	case isPEM(text):
		return (*reading).pem
	case isLabel(text):
		return (*reading).labels
	}
	return nil
}

// reading is the state of one file's turn in a survey.
type reading struct {
	survey   *Survey
	found    bool
	warn     func(message string)
	warnings int
	// faults holds what was said already, so that a thing which repeats its
	// mistake in every packet gets one warning.
	faults map[fault]bool
}

type fault struct {
	mac   acl.MAC
	cause string
}

// Add reads one more file, and reports whether it holds anything to list. A capture
// continues those before it, so an answer may be in another file than its request.
func (s *Survey) Add(r io.Reader, warn func(message string)) (found bool, err error) {
	in := bufio.NewReaderSize(r, headSize)
	head, err := in.Peek(headSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	read := readerFor(head)
	if read == nil {
		return false, unrecognized(head)
	}
	file := &reading{survey: s, warn: warn, faults: map[fault]bool{}}
	err = read(file, in)
	return file.found, err
}

func unrecognized(head []byte) error {
	switch {
	case len(head) == 0:
		return errors.New("the file is empty")
	case hasPrefix(head, "PK\x03\x04", "\x28\xb5\x2f\xfd", "\xfd7zXZ", "BZh", "\x04\x22\x4d\x18", "\x1f\x8b"):
		return errors.New("the file is compressed, and not a gzipped capture: unpack it first")
	case hasPrefix(head, "GIF8", "RIFF", "II*\x00", "MM\x00*", "%PDF") || len(head) > 4 && hasPrefix(head[4:], "ftyp"):
		return errors.New("this kind of picture is not read: save it as PNG or JPEG")
	}
	return errors.New("not a pcap or pcapng capture, a PEM or DER certificate, or a QR label as PNG, JPEG or text")
}

func hasPrefix(data []byte, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if bytes.HasPrefix(data, []byte(prefix)) {
			return true
		}
	}
	return false
}

func (r *reading) warnf(format string, args ...any) {
	r.warnings++
	if r.warnings <= maxWarnings {
		r.warn(fmt.Sprintf(format, args...))
	} else if r.warnings == maxWarnings+1 {
		r.warn(fmt.Sprintf("warnings past the limit of %d for one file are not shown", maxWarnings))
	}
}

// take records what the numberth certificate or label of a file says.
// It returns nil if that is no URL.
func (r *reading) take(source source, number int, said mudurl.Announcement, err error) *thing {
	if err != nil {
		r.warnf("%s %d%s: %v", source.carrier(), number, ofMAC(said.MAC), err)
	}
	if said.URL.IsZero() {
		return nil
	}
	t := r.survey.thing(identity{mac: said.MAC, url: urlIfNoMAC(said)})
	r.claim(t, source, said)
	return t
}

func (r *reading) claim(t *thing, source source, said mudurl.Announcement) {
	if t != nil && !said.URL.IsZero() {
		r.found = true
		r.survey.claim(t, source, said)
	}
}

func ofMAC(mac acl.MAC) string {
	if mac == (acl.MAC{}) {
		return ""
	}
	return ", " + mac.String()
}

// readAll refuses more than limit MiB.
func readAll(r io.Reader, limit int, what string) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)<<20+1))
	if len(data) > limit<<20 {
		return nil, fmt.Errorf("the file is over the limit of %d MiB for %s", limit, what)
	}
	return data, err
}
