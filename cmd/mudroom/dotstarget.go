package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/site"
)

// targetFlags narrow what a mitigation request is for, and say for how long.
type targetFlags struct {
	ports, protocols, aliases []string
	lifetime                  string
}

func (f *targetFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringSliceVar(&f.ports, "port", nil, "only traffic to this `PORT`, or range such as 8000-8080 (repeatable)")
	flags.StringSliceVar(&f.protocols, "protocol", nil, "only this `PROTOCOL`: tcp, udp, icmp, icmpv6, gre, esp, sctp or a number (repeatable)")
	flags.StringArrayVar(&f.aliases, "alias", nil, "also the targets that the server knows by this `NAME` (repeatable)")
	flags.StringVar(&f.lifetime, "lifetime", "1h", "ask for this `TIME`, such as 30m, or for \"indefinite\"")
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

func (f *targetFlags) scope(targets []string) (s wire.Scope, err error) {
	if len(targets)+len(f.aliases) == 0 {
		return s, errors.New("name what is under attack: addresses, prefixes, DNS names, URIs, or an --alias")
	}
	for _, text := range targets {
		if err := addTargets(&s.Target, text); err != nil {
			return s, err
		}
	}
	for _, alias := range f.aliases {
		s.Aliases = appendNew(s.Aliases, alias)
	}
	for _, text := range f.protocols {
		protocol, ok := parseProtocol(text)
		if !ok {
			return s, fmt.Errorf("--protocol %.80q: write tcp, udp, icmp, icmpv6, gre, esp, sctp or a number up to 255", text)
		}
		s.Protocols = appendNew(s.Protocols, protocol)
	}
	if s.Ports, err = parsePortRanges(f.ports); err != nil {
		return s, err
	}
	if s.Ports != nil && s.Protocols != nil && !slices.ContainsFunc(s.Protocols, hasPorts) {
		return s, fmt.Errorf("--protocol %.80s has no ports; leave out --port", strings.Join(f.protocols, ","))
	}
	s.Lifetime, err = parseLifetime(f.lifetime)
	return s, err
}

// addTargets takes a URI, or else targets with commas or spaces between them.
func addTargets(to *wire.Target, text string) error {
	several := strings.Fields(strings.ReplaceAll(text, ",", " "))
	if len(several) == 0 || strings.Contains(several[0], "://") {
		return addTarget(to, text)
	}
	for _, one := range several {
		if err := addTarget(to, one); err != nil {
			return err
		}
	}
	return nil
}

func addTarget(to *wire.Target, text string) error {
	switch text = strings.TrimSpace(text); {
	case strings.Contains(text, "://"):
		if u, err := url.Parse(text); err != nil || u.Hostname() == "" || u.User != nil {
			return errors.New("a URI must have a host and no user, as in https://www.campus.example")
		}
		to.URIs = appendNew(to.URIs, text)
	case strings.ContainsAny(text, ":/") || names.LooksLikeAddress(text):
		if _, err := netip.ParseAddrPort(text); err == nil {
			return fmt.Errorf("%q has a port; give that with --port", text)
		}
		prefix, err := site.ParsePrefix(text)
		to.Prefixes = appendNew(to.Prefixes, prefix)
		return err
	default:
		name, err := names.Parse(text)
		to.FQDNs = appendNew(to.FQDNs, name)
		return err
	}
	return nil
}

func protocolNames() map[string]uint8 {
	return map[string]uint8{"tcp": acl.TCP, "udp": acl.UDP, "icmp": acl.ICMP, "icmpv6": acl.ICMPv6, "gre": 47, "esp": 50, "sctp": 132}
}

func hasPorts(protocol uint8) bool {
	const dccp, sctp, udpLite = 33, 132, 136
	return slices.Contains([]uint8{acl.TCP, acl.UDP, dccp, sctp, udpLite}, protocol)
}

func parseProtocol(text string) (uint8, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	if protocol, ok := protocolNames()[text]; ok {
		return protocol, true
	}
	number, err := strconv.ParseUint(text, 10, 8)
	return uint8(number), err == nil
}

// parsePortRanges joins ranges that overlap, since a range's start is its key in a request.
func parsePortRanges(texts []string) (joined []wire.PortRange, err error) {
	var ranges []wire.PortRange
	for _, text := range texts {
		lowText, highText, isRange := strings.Cut(strings.TrimSpace(text), "-")
		if !isRange {
			highText = lowText
		}
		low, lowErr := strconv.ParseUint(lowText, 10, 16)
		high, highErr := strconv.ParseUint(highText, 10, 16)
		if lowErr != nil || highErr != nil || high < low {
			return nil, fmt.Errorf("--port %.80q: write a number up to 65535, or a rising range such as 8000-8080", text)
		}
		r := wire.PortRange{Lower: uint16(low)}
		if high > low {
			r.Upper = new(uint16(high))
		}
		ranges = append(ranges, r)
	}
	slices.SortFunc(ranges, func(a, b wire.PortRange) int { return cmp.Compare(a.Lower, b.Lower) })
	for _, r := range ranges {
		if last := len(joined) - 1; last < 0 || r.Lower > joined[last].Last() {
			joined = append(joined, r)
		} else if r.Last() > joined[last].Last() {
			joined[last].Upper = r.Upper
		}
	}
	return joined, nil
}

// parseLifetime also takes the standard's own forms: bare seconds, and -1.
func parseLifetime(text string) (*int64, error) {
	if strings.EqualFold(text, "indefinite") || text == "-1" {
		return new(int64(wire.Indefinite)), nil
	}
	d, err := time.ParseDuration(text)
	if _, notBare := strconv.ParseUint(text, 10, 32); notBare == nil {
		d, err = time.ParseDuration(text + "s")
	}
	if err != nil || d < time.Second || d%time.Second != 0 || d > math.MaxInt32*time.Second {
		return nil, fmt.Errorf("--lifetime %.80q: write whole seconds from 1s up, such as 90s, 30m or 48h, or indefinite", text)
	}
	return new(int64(d / time.Second)), nil
}
