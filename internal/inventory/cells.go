package inventory

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// maxCell is longer than any URL that a thing can announce.
const maxCell = 2048

var (
	scientific  = regexp.MustCompile(`^\d([.,]\d+)?[Ee][+-]?\d{1,3}$`)
	plainNumber = regexp.MustCompile(`^(\d{1,11}|\d{1,12}[.,]0+|\d{1,3}([.,]\d{3}){1,3})$`)
)

func isMAC(text string) bool {
	if len(text) > 64 {
		return false
	}
	_, err := acl.ParseMAC(text)
	return err == nil
}

// looksLikeMAC reports whether text is mostly hexadecimal digits.
func looksLikeMAC(text string) bool {
	digits, others := 0, 0
	for _, r := range text {
		if unicode.Is(unicode.ASCII_Hex_Digit, r) {
			digits++
		} else if unicode.IsLetter(r) {
			others++
		}
	}
	return digits >= 4 && digits > 3*others
}

// checkMAC adds to the verdict of acl.ParseMAC.
func checkMAC(text string, mac acl.MAC, err error) error {
	const retype = "format the column as text, and type the MAC again with colons"
	switch {
	case err == nil && mac.IsUnicast():
		return nil
	case err == nil:
		return notUnicastMAC(mac)
	case len(text) > 80:
		return fmt.Errorf("%.80q... is not a MAC address; check the row's separators", text)
	case scientific.MatchString(text):
		return fmt.Errorf("%q is not a MAC address: a spreadsheet turned it into a number in scientific notation; %s", text, retype)
	case strings.Count(text, ".") == 3 && isAddress(text):
		return fmt.Errorf("%q is an IP address and not a MAC address; check the order of the columns", text)
	case plainNumber.MatchString(text):
		return fmt.Errorf("%q is not a MAC address: a spreadsheet may have taken it for a number and dropped its leading zeros; %s", text, retype)
	}
	return err
}

func isAddress(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}

func notUnicastMAC(mac acl.MAC) error {
	return fmt.Errorf("%s is a zero, multicast or broadcast MAC, which no thing has", mac)
}

func (c *collector) parseURL(text string) (mudurl.URL, error) {
	if url, ok := c.urls[text]; ok {
		return url, nil
	}
	if len(text) > maxCell {
		return mudurl.URL{}, fmt.Errorf("the MUD URL %.80q... is longer than the limit of %d bytes", text, maxCell)
	}
	if strings.ContainsFunc(text, unicode.IsSpace) {
		return mudurl.URL{}, fmt.Errorf("%q is not one MUD URL: it holds a space", text)
	}
	url, err := mudurl.Parse(text)
	if err == nil {
		c.urls[text] = url
	}
	return url, err
}

func isListSeparator(r rune) bool { return r == ',' || r == ';' || r == '|' || unicode.IsSpace(r) }

// parseAddress also takes an address with its network's length, 10.20.4.11/22.
func parseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err == nil {
		return checkAddress(addr)
	}
	prefix, err := netip.ParsePrefix(text)
	switch {
	case err != nil:
		return addr, fmt.Errorf("%.80q is not an IP address, such as 10.20.4.11 or 2001:db8::11", text)
	case prefix == prefix.Masked() && !prefix.IsSingleIP():
		return addr, fmt.Errorf("%q is a network, and a thing needs its own address", text)
	}
	return checkAddress(prefix.Addr())
}

func checkAddress(addr netip.Addr) (netip.Addr, error) {
	addr = addr.WithZone("").Unmap()
	if !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
		return addr, fmt.Errorf("%s is not a unicast address that a thing can have", addr)
	}
	return addr, nil
}

// ParseSHA256 reads a hash as sha256sum or OpenSSL prints it.
func ParseSHA256(text string) (sum [32]byte, err error) {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(text), "sha256:"), ":", "")
	decoded, err := hex.DecodeString(digits)
	if err != nil || len(decoded) != len(sum) {
		return sum, fmt.Errorf("%.100q is not a SHA-256 hash; write all 64 hexadecimal digits, as sha256sum prints them", text)
	}
	return [32]byte(decoded), nil
}

// parseVLAN takes 10, VLAN 10, and the 10.0 of a column of decimals.
func parseVLAN(text string) (int, error) {
	if text == "" {
		return 0, nil
	}
	digits := strings.TrimSpace(strings.TrimPrefix(strings.ToLower(text), "vlan"))
	if i := strings.IndexAny(digits, ".,"); i >= 0 && (digits[i+1:] == "0" || digits[i+1:] == "00") {
		digits = digits[:i]
	}
	vlan, err := strconv.Atoi(digits)
	if err != nil || vlan < 1 || vlan > 4094 {
		return 0, fmt.Errorf("VLAN %.80q is not a number from 1 to 4094", text)
	}
	return vlan, nil
}
