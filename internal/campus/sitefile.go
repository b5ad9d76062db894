package campus

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const siteName = "site.yaml"

// What the site file says of the network.
const (
	localNetwork = "10.0.0.0/10"
	// finance is within localNetwork, and closed to every thing.
	finance                            = "10.9.0.0/24"
	dnsServer, ntpServer, doorsManager = "10.1.0.53", "10.1.0.123", "10.1.2.10"
)

// controllers leaves the freezers' alarm server, like the projectors' controller, for the operator to fill in.
func controllers() map[string][]string {
	return map[string][]string{
		"https://lights.example/controller":           {"10.1.1.5"},
		"https://sensors.example/building-management": {"10.1.1.20", "10.1.1.21"},
		"https://security.example/recorder":           {"10.1.2.0/29"},
	}
}

const siteFacts = `local-networks: [` + localNetwork + `]
dns-servers: [` + dnsServer + `]
ntp-servers: [` + ntpServer + `]
gateways: [10.1.0.1]
tls-ca: web-ca.pem
allow-networks: [127.0.0.1/32]
things: {max-things: 250000}
`

// Node is how one service's site file differs from another's.
type Node struct {
	Name string
	// Radius and Accounting are where it listens. With neither, it speaks no RADIUS.
	Radius, Accounting netip.AddrPort
	// Dialect defaults to rfc4849.
	Dialect string
	// CoAPort is where switches take changes of authorization. With 0, none is sent.
	CoAPort uint16
	// NoPush leaves the switches alone, as the program itself must unless each has a stand-in.
	NoPush      bool
	NoInventory bool
	// Assigned lists each URL as the operator's word, so that no download waits its turn and a MAC earns the file's policy.
	Assigned bool
	// Unplaced leaves things' addresses, switches and ports for the network to tell.
	Unplaced bool
	// Offline reads files from a mirror and names from a hosts file, for a node that cannot reach this loopback.
	Offline bool
	// Rule is one more of the site's rules, as YAML on one line.
	Rule string
	// More is YAML with further keys.
	More string
}

// SiteFile writes a node's site file, and returns its path.
func (c *Campus) SiteFile(n Node) (string, error) {
	path := filepath.Join(c.config.Dir, "site-"+n.Name+".yaml")
	if err := os.WriteFile(filepath.Join(c.config.Dir, secretName), []byte(RadiusSecret), 0o600); err != nil {
		return "", err
	}
	if n.inventoryName() != (Node{}).inventoryName() {
		if err := os.WriteFile(filepath.Join(c.config.Dir, n.inventoryName()), c.inventoryText(n), 0o600); err != nil {
			return "", err
		}
	}
	if n.Offline {
		if err := c.writeMirror(); err != nil {
			return "", err
		}
	}
	return path, os.WriteFile(path, c.siteText(n), 0o600)
}

// inventoryName is the same for nodes that list the same, since they compare their site files.
func (n Node) inventoryName() string {
	name := "devices"
	if n.Assigned {
		name += "-assigned"
	}
	if n.Unplaced {
		name += "-unplaced"
	}
	return name + ".csv"
}

func (n Node) radiusText() (text string) {
	if n.Radius.IsValid() {
		text += fmt.Sprintf("  listen: %q\n", n.Radius)
	}
	if n.Accounting.IsValid() {
		text += fmt.Sprintf("  accounting: %q\n", n.Accounting)
	}
	if text == "" {
		return ""
	}
	coa := "coa-method: none"
	if n.CoAPort != 0 {
		coa = fmt.Sprint("coa-port: ", n.CoAPort)
	}
	return fmt.Sprintf("radius:\n%s  clients: {name: campus, network: 127.0.0.0/8, secret-file: %s, dialect: %s, %s}\n",
		text, secretName, cmp.Or(n.Dialect, "rfc4849"), coa)
}

func (c *Campus) siteText(n Node) []byte {
	text := bytes.NewBufferString(siteFacts + n.radiusText())
	line := func(format string, args ...any) { fmt.Fprintf(text, format+"\n", args...) }
	inDays := func(days int) string { return time.Now().AddDate(0, 0, days).Format(time.DateOnly) }
	byModel := func(key, value string, applies func(*model) bool) {
		heading := key + ":\n"
		for _, m := range c.models {
			if applies(m) {
				line("%s  %s: %s", heading, m.url, value)
				heading = ""
			}
		}
	}
	if !n.NoInventory {
		line("inventory: %s", n.inventoryName())
	}
	line("controllers:")
	for _, class := range slices.Sorted(maps.Keys(controllers())) {
		line("  %s: [%s]", class, strings.Join(controllers()[class], ", "))
	}
	if line("proxy: http://%s\nresolvers: [%q]", c.makers.proxy, c.resolver.address); n.Offline {
		line("hosts: %s\nmirror: %s", cloudsName, mirrorName)
	} else {
		line("hosts: hosts")
	}
	// The makers' clouds have addresses that are kept for documentation, and so not public.
	line("local-domains: [%s]", strings.Join(makerHosts(), ", "))
	if !c.config.NoMakerPrefix {
		line("manufacturers: {%s: [%s]}", lights, makerNetwork(lights))
	}
	line("trust:")
	for _, host := range makerHosts() {
		line("  - {file: %s.pem, for: [%s]}", host, strings.Join(hostsOf(c.models, host), ", "))
	}
	line("rules:\n  - {deny: any, peer: [%s], reason: finance}", finance)
	if n.Rule != "" {
		line("  - %s", n.Rule)
	}
	if !c.config.Plain {
		line("  - {permit: udp/161, opened-by: peer, peer: [10.1.0.161], for: %s, reason: toner levels, owner: help desk, expires: %s}", office, inDays(20))
	}
	byModel("my-controllers", "["+doorsManager+"]", func(m *model) bool { return m.nickname == "door" })
	byModel("model-modes", "monitor", func(m *model) bool { return m.fate == monitored })
	byModel("end-of-support", inDays(45), func(m *model) bool { return m.fate == nearItsEnd })
	line("push: {automatic: %t, max-cut-off: %d, updates-per-hour: 1000000, max-failures: 1000}\nswitches:", !n.NoPush, len(c.Things))
	for _, sw := range c.Switches {
		login := c.login(sw)
		fmt.Fprintf(text, "  %s: {format: %s, address: %q, user: %s, password-file: %q", sw.Name, sw.Format, login.Address, login.User, login.PasswordFile)
		switch {
		case login.TLSCA != "":
			line(", tls-ca: %q}", login.TLSCA)
		case login.KnownHosts != "":
			line(", known-hosts: %q}", login.KnownHosts)
		default:
			line("}")
		}
	}
	return append(text.Bytes(), n.More...)
}

func (c *Campus) inventoryText(n Node) []byte {
	text := bytes.NewBufferString("mac,mud_url,ip,name,switch,port,source,building,room\n")
	for _, t := range c.Things {
		source := map[string]string{lights: "dhcp", sensors: "lldp", security: "x509"}[t.model.maker]
		address := t.Address.String()
		if n.Assigned {
			source = ""
		}
		if n.Unplaced {
			address, t.Switch, t.Port = "", "", ""
		}
		fmt.Fprintf(text, "%s,%s,%s,%s,%s,%s,%s,%s,%s\n", t.MAC, t.URL, address, t.Name, t.Switch, t.Port, source, t.Building, t.room)
	}
	return text.Bytes()
}
