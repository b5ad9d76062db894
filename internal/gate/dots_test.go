package gate

import (
	"net/netip"
	"testing"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/explain"
)

func TestFlagsAndFragmentsInWords(t *testing.T) {
	for want, match := range map[string]filter.Match{
		"all of the TCP flags syn ack":                    {TCPFlags: &filter.Bits{Mask: 18}},
		"any of the TCP flags fin rst psh":                {TCPFlags: &filter.Bits{Mask: 13, Any: true}},
		"not all of the TCP flags urg ece cwr":            {TCPFlags: &filter.Bits{Mask: 224, Not: true}},
		"none of the TCP flags syn 0x100":                 {TCPFlags: &filter.Bits{Mask: 258, Any: true, Not: true}},
		"all of the TCP flags 0x0":                        {TCPFlags: &filter.Bits{}},
		"only fragments":                                  {Fragment: &filter.Bits{Mask: filter.IsFragment}},
		"no fragments":                                    {Fragment: &filter.Bits{Mask: filter.IsFragment, Not: true}},
		"any of the fragment bits ff lf":                  {Fragment: &filter.Bits{Mask: filter.FirstFragment | filter.LastFragment, Any: true}},
		"without the fragment bit df":                     {Fragment: &filter.Bits{Mask: filter.DontFragment, Any: true, Not: true}},
		"with the fragment bit lf, with the TCP flag syn": {Fragment: &filter.Bits{Mask: filter.LastFragment}, TCPFlags: &filter.Bits{Mask: 2}},
	} {
		want = "any protocol from anywhere to the customer's prefixes, " + want
		if got := matchText(dots.Entry{Rule: filter.Rule{Match: match}}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestWhichRulesMayTakeAPacketAway(t *testing.T) {
	drop := func(m filter.Match) filter.Rule { return filter.Rule{Match: m, Action: filter.Drop} }
	accept := func(m filter.Match) filter.Rule { return filter.Rule{Match: m, Action: filter.Accept} }
	dns, all := filter.Match{DestinationPorts: filter.Only(53)}, filter.Match{}
	query := explain.Packet{
		Protocol:    filter.UDP,
		Source:      explain.End{Address: netip.MustParseAddr("192.0.2.1"), Port: explain.ClientPort},
		Destination: explain.End{Address: netip.MustParseAddr("10.20.1.5"), Port: 53},
	}
	for name, c := range map[string]struct {
		rules []filter.Rule
		want  bool
	}{
		"its port":                {[]filter.Rule{drop(dns)}, true},
		"another port":            {[]filter.Rule{drop(filter.Match{DestinationPorts: filter.Only(54)})}, false},
		"another family":          {[]filter.Rule{drop(filter.Match{Sources: []netip.Prefix{netip.MustParsePrefix("::/0")}})}, false},
		"a limit":                 {[]filter.Rule{{Match: dns, Action: filter.Limit}}, true},
		"a length":                {[]filter.Rule{drop(filter.Match{Length: filter.Only(900)})}, true},
		"flags, which UDP lacks":  {[]filter.Rule{drop(filter.Match{TCPFlags: &filter.Bits{Mask: 2}})}, false},
		"a client's source port":  {[]filter.Rule{drop(filter.Match{SourcePorts: filter.Only(40001)})}, true},
		"a server's source port":  {[]filter.Rule{drop(filter.Match{SourcePorts: filter.Only(123)})}, false},
		"after an accept":         {[]filter.Rule{accept(dns), drop(all)}, false},
		"after a doubtful accept": {[]filter.Rule{accept(filter.Match{Length: filter.Only(900)}), drop(all)}, true},
	} {
		if got := takesAway(c.rules, query, true); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
