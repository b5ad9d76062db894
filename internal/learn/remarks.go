package learn

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/public"
	"github.com/mudroom/mudroom/internal/report"
)

// use is all that the new entries let one peer do.
type use struct {
	peer
	// called are the peer's services, and offered the thing's.
	called, offered map[string]bool
	// hosts stand behind the peer in the captures; callers called the thing.
	hosts, callers map[string]bool
	example        *conversation
}

// remark tells where the entries rest on a guess, or allow more than was seen.
func (l *learner) remark(added []*need) {
	if lost := l.table.Unplaced(); lost > 0 {
		l.report.Addf(report.Note, "unread", "left out %s with cut or malformed headers, or with no first fragment", report.Tally(lost, "packet"))
	}
	if len(added) == 0 && l.Old == nil {
		l.report.Addf(report.Warning, "no-entries", "the thing did nothing that needs an entry, so the file allows only the footing and the site's DNS and NTP")
	}
	var uses []*use
	byPeer := map[peer]*use{}
	for _, n := range added {
		u := byPeer[n.peer]
		if u == nil {
			u = &use{n.peer, map[string]bool{}, map[string]bool{}, map[string]bool{}, map[string]bool{}, n.because[0]}
			byPeer[n.peer], uses = u, append(uses, u)
		}
		for _, c := range n.because {
			if c.opening == acl.ToThing && c.request == nil {
				u.offered[c.service()], u.callers[c.peerText()] = true, true
			} else if c.request == nil || c.opening == acl.ToThing {
				u.called[c.service()], u.hosts[c.peerText()] = true, true
			}
			l.remarkOnName(n.peer, c)
		}
		l.remarkOnGuess(n)
	}
	for _, u := range uses {
		l.remarkOnUse(u)
	}
}

func (l *learner) remarkOnGuess(n *need) {
	c := n.because[0]
	if c.Protocol == acl.TCP && !slices.ContainsFunc(n.because, func(c *conversation) bool { return !c.Guessed }) {
		l.report.Addf(report.Note, "guessed", "%s with %s was open before the capture began; %s is taken to have opened it", c.service(), n.peer, n.opener)
	}
	if ports := n.thingPorts; n.direction == acl.ToThing && !ports.IsAny() && ports.Low() != ports.High() {
		how := "go between ports that change"
		if n.peerPorts.Low() == n.peerPorts.High() {
			how = "cannot be tied to their requests"
		}
		l.report.Addf(report.Warning, "open-ports", "replies to %s %s, so %s may send UDP to the thing's ports %s", c.service(), how, n.peer, ports)
	}
}

// remarkOnName says what keeps a name from working, or from being used.
func (l *learner) remarkOnName(p peer, c *conversation) {
	name, addr := l.nameOf(c), c.peer.Address
	if name == "" || p.name == "" && !p.isLiteral() && !p.LocalNetworks {
		return
	}
	item := report.Item{Severity: report.Warning, Code: "local-name", Fix: "- " + name, Under: "local-domains"}
	switch {
	case l.members(peer{name: name}).Contains(addr):
		if !l.inHosts(name) && !l.book.answered[naming{name, addr}] {
			l.report.Addf(report.Note, "tls-name", "%q comes from a TLS hello, and no DNS answer was seen; make sure that DNS gives its address", name)
		}
		return
	case l.inHosts(name):
		item = report.Item{Severity: report.Warning, Code: "hosts-differ"}
		item.Message = fmt.Sprintf("the thing reached %q at %s, which the hosts file does not give it; the file has %s instead", name, addr, p)
	case p.name == name:
		item.Message = fmt.Sprintf("%q leads to %s, which is local or not public; its entries match nothing until the site file or the hosts file allows that", name, addr)
	default:
		item.Message = fmt.Sprintf("%q leads to the local address %s, so the file has %s; for the name alone, allow it and learn again", name, addr, p)
	}
	l.report.Add(item)
}

func (l *learner) remarkOnUse(u *use) {
	narrower := report.Item{Fix: fmt.Sprintf("%q: [ADDRESS]", l.URL.String()), Under: "my-controllers"}
	if len(u.offered) > 0 {
		item := report.Item{Severity: report.Warning, Code: "inbound", Message: fmt.Sprintf("%s may reach the thing on %s", u.peer, few(u.offered))}
		switch {
		case u.LocalNetworks:
			item.Message = fmt.Sprintf("every host in %s may reach the thing on %s, as %s did", u.peer, few(u.offered), few(u.callers))
			item.Advice, item.Fix, item.Under = "to admit only the hosts that should, name them and learn again", narrower.Fix, narrower.Under
		case !u.isLiteral():
			item.Severity, item.Message = report.Note, item.Message+", as "+few(u.callers)+" did"
		}
		l.report.Add(item)
	}
	switch {
	case u.LocalNetworks && !u.network.IsValid() && len(l.Site.LocalNetworks) == 0 && u.example.family() != acl.NonIP:
		l.report.Add(report.Item{
			Severity: report.Warning, Code: "no-local-networks", Fix: "local-networks: [PREFIX]",
			Message: "many hosts send to a group that the thing is in, so the file has local-networks, which is empty until the site names it",
		})
	case u.LocalNetworks && len(u.called) > 0:
		l.report.Addf(report.Note, "local-networks", "the thing may use %s with every host in %s, as it did with %s", few(u.called), u.peer, few(u.hosts))
	case u.isLiteral():
		l.remarkOnLiteral(u)
	}
}

func (l *learner) remarkOnLiteral(u *use) {
	addr := u.network.Addr()
	item := report.Item{Severity: report.Note, Code: "address", Message: fmt.Sprintf("%s is written as an address, since the thing used no name for it", u.peer)}
	switch _, fixedGroup := acl.GroupMAC(addr); {
	case fixedGroup, u.mac[0]&1 != 0:
		return
	case u.example.toGroup && u.example.opening == acl.FromThing:
		item.Message = fmt.Sprintf("%s is one subnet's broadcast address; things in other subnets need their own", addr)
	case u.called["udp/53"] && len(l.members(dnsPeer).Prefixes(u.example.family())) == 0:
		item.Fix = siteLine("dns-servers", addr)
	case u.called["udp/123"] && l.isNear(u.example) && len(l.members(ntpPeer).Prefixes(u.example.family())) == 0:
		item.Fix = siteLine("ntp-servers", addr)
	case addr.IsValid() && !public.Is(addr) && len(l.Site.LocalNetworks) == 0:
		item.Fix = "local-networks: [PREFIX]"
	}
	if item.Fix != "" {
		item.Message += "; for a class in its place, name it in the site file and learn again"
	}
	l.report.Add(item)
}

func siteLine(key string, addr netip.Addr) string { return fmt.Sprintf("%s: [%q]", key, addr) }
