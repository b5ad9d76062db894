package site

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// Push says how changes reach the switches. A zero number stands for its default.
type Push struct {
	// Manual keeps the service from pushing, and leaves that to mudroom apply.
	Manual bool
	// Canaries are switches' names in lower case.
	Canaries   []string
	CanaryWait time.Duration

	Parallel, MaxFailures, MaxCutOff, UpdatesPerHour int

	Windows Windows
	// ReadBack is how often the service looks for drift.
	ReadBack time.Duration
	// Syslog is where the service takes the switches' logs, over UDP and TCP.
	Syslog []netip.AddrPort

	// login holds the defaults of every switch's.
	login    Login
	canaries []*yaml.Node
}

// WithDefaults fills in what the site file leaves out.
func (p Push) WithDefaults() Push {
	p.Parallel, p.MaxFailures = cmp.Or(p.Parallel, 128), cmp.Or(p.MaxFailures, 3)
	p.MaxCutOff, p.UpdatesPerHour = cmp.Or(p.MaxCutOff, 1000), cmp.Or(p.UpdatesPerHour, 20)
	p.ReadBack = cmp.Or(p.ReadBack, 15*time.Minute)
	return p
}

// Login is an account on a switch, and what proves the switch to be itself.
type Login struct {
	User                              string
	KeyFile, PasswordFile, EnableFile string
	KnownHosts, TLSCA                 string
	Timeout                           time.Duration
}

func (r *reader) withLoginKeys(l *Login, known keys) keys {
	known["user"] = one(r, &l.User, parseText)
	known["key-file"] = one(r, &l.KeyFile, r.optionalPath)
	known["password-file"] = one(r, &l.PasswordFile, r.optionalPath)
	known["enable-file"] = one(r, &l.EnableFile, r.optionalPath)
	known["known-hosts"] = one(r, &l.KnownHosts, r.optionalPath)
	known["tls-ca"] = one(r, &l.TLSCA, r.optionalPath)
	known["timeout"] = one(r, &l.Timeout, timeBetween("100ms", "1h"))
	return known
}

func (l Login) over(shared Login) Login {
	// A switch that names its own way in must not be offered the others' password.
	if l.KeyFile == "" && l.PasswordFile == "" {
		l.KeyFile, l.PasswordFile = shared.KeyFile, shared.PasswordFile
	}
	l.User, l.EnableFile = cmp.Or(l.User, shared.User), cmp.Or(l.EnableFile, shared.EnableFile)
	l.KnownHosts, l.TLSCA = cmp.Or(l.KnownHosts, shared.KnownHosts), cmp.Or(l.TLSCA, shared.TLSCA)
	l.Timeout = cmp.Or(l.Timeout, shared.Timeout)
	return l
}

func (r *reader) pushKeys(p *Push) keys {
	const syslogPort = 514
	return r.withLoginKeys(&p.login, keys{
		"automatic":        one(r, &p.Manual, parseOppositeBool),
		"canaries":         func(node *yaml.Node) { p.canaries = r.items(node) },
		"canary-wait":      one(r, &p.CanaryWait, timeBetween("0s", "24h")),
		"parallel":         one(r, &p.Parallel, parseRefreshLimit),
		"max-failures":     one(r, &p.MaxFailures, parseRefreshLimit),
		"max-cut-off":      one(r, &p.MaxCutOff, parseRefreshLimit),
		"updates-per-hour": one(r, &p.UpdatesPerHour, parseRefreshLimit),
		"windows":          func(node *yaml.Node) { p.Windows.spans = values(r, r.someItems(node, "any time"), parseWindow) },
		"time-zone":        one(r, &p.Windows.zone, parseZone),
		"read-back":        one(r, &p.ReadBack, timeBetween("1s", "168h")),
		"syslog":           list(r, &p.Syslog, listenAddress(syslogPort)),
	})
}

// settlePush joins the keys push and switches, which may come in either order.
func (r *reader) settlePush(s *Site) {
	for key, listed := range s.Switches {
		listed.Login = listed.over(s.Push.login)
		s.Switches[key] = listed
	}
	r.trail = []string{"push", "canaries"}
	s.Push.Canaries = values(r, s.Push.canaries, func(name string) (string, error) {
		key := strings.ToLower(name)
		if s.Switches[key].Address == "" {
			return "", fmt.Errorf("%.80q is not a switch with an address; add it under switches", name)
		}
		return key, nil
	})
	r.trail, s.Push.canaries = nil, nil
}

// SendsFrom returns the addresses that the switch's syslog and RADIUS come from.
func (s Switch) SendsFrom() []netip.Addr {
	host, _, err := net.SplitHostPort(s.Address)
	if err != nil {
		host = strings.Trim(s.Address, "[]")
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return append([]netip.Addr{addr.Unmap().WithZone("")}, s.Sources...)
	}
	return s.Sources
}

// NamesFilters reports whether RADIUS sends a switch the names of ACLs that it must hold.
func (s *Site) NamesFilters(listed Switch) bool {
	for _, addr := range listed.SendsFrom() {
		if c := s.Radius.ClientAt(addr); c != nil && c.Dialect == FilterID {
			return !s.Radius.AccountingOnly
		}
	}
	return false
}

func parseSwitchAddress(text string) (string, error) {
	switch {
	case strings.Contains(text, "@"):
		return "", errors.New("the address has an @; give the account under user, and its password in password-file")
	case strings.HasPrefix(text, "-") || strings.ContainsFunc(text, unicode.IsControl):
		return "", fmt.Errorf("%.80q is not an address; write a host with an optional port, or a bridge's name", text)
	}
	return text, nil
}

func parseSource(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return addr, fmt.Errorf("%.80q is not one address; write it as 10.20.0.11", text)
	}
	return addr.Unmap().WithZone(""), nil
}

func timeBetween(least, most string) func(string) (time.Duration, error) {
	low, _ := time.ParseDuration(least) // Both are constants.
	high, _ := time.ParseDuration(most)
	return func(text string) (time.Duration, error) {
		span, err := time.ParseDuration(text)
		if err != nil || span < low || span > high {
			return 0, fmt.Errorf("%.80q is not a time from %s to %s; write it with its unit, as in 90s, 30m or 2h", text, least, most)
		}
		return span, nil
	}
}
