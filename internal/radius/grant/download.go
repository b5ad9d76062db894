package grant

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/radius/packet"
)

// download is the content of one downloadable ACL.
type download struct {
	Entries []string `json:"entries"`
}

// maxDownload keeps a download, once packed, within one record of the store.
const maxDownload = 500_000

func (d download) weight() (octets int) {
	for _, entry := range d.Entries {
		octets += len(entry)
	}
	return octets
}

func checkDownload(entries []string) error {
	if octets := (download{entries}).weight(); octets > maxDownload {
		return fmt.Errorf("its %d rules take %d octets, and a downloadable ACL has room for %d", len(entries), octets, maxDownload)
	}
	return nil
}

// offerDownloads gives each family an ACL of its own, as a switch keeps them.
func (s *step) offerDownloads(policy string, entries []string) (names []string, attributes radius.Attributes) {
	for _, family := range [...]struct{ entry, name, pair string }{
		{"ip:", "IP", "ACS:CiscoSecure-Defined-ACL="},
		{"ipv6:", "IPV6", "ipv6:CiscoSecure-Defined-ACL="},
	} {
		var own []string
		for _, entry := range entries {
			if strings.HasPrefix(entry, family.entry) {
				own = append(own, entry)
			}
		}
		name := s.holdDownload("#ACSACL#-"+family.name+"-"+policy, own)
		names, attributes = append(names, name), append(attributes, packet.CiscoAVPair.Text(family.pair+name))
	}
	return names, attributes
}

// holdDownload names the entries by their content, since a switch caches them by name.
func (s *step) holdDownload(stem string, entries []string) (name string) {
	// Cisco's names end in only eight digits, so two contents may clash.
	for sum := sha256.Sum256([]byte(strings.Join(entries, "\n"))); ; sum = sha256.Sum256(sum[:]) {
		name = fmt.Sprintf("%s-%x", stem, sum[:4])
		if held, taken := s.downloads.get(name); !taken || slices.Equal(held.Entries, entries) {
			break
		}
	}
	s.downloads.hold(name, download{entries})
	return name
}

// NamesDownload reports whether a name is like those of Mudroom's downloadable ACLs.
func NamesDownload(name string) bool {
	return strings.HasPrefix(name, "#ACSACL#-IP-mud-") || strings.HasPrefix(name, "#ACSACL#-IPV6-mud-")
}
