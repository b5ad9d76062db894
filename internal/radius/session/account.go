package session

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/watch"
	"github.com/mudroom/mudroom/mudurl"
)

// Values of Acct-Status-Type (RFC 2866 §5.1).
const (
	statusStart   = 1
	statusStop    = 2
	statusInterim = 3
	statusOn      = 7
	statusOff     = 8
)

// startWindow is how long after an Access-Accept a session with a new ID is taken to be its result.
const startWindow = time.Minute

// news is one accounting record.
type news struct {
	*radius.Packet
	origin origin
	status uint32
	// at is when it happened. Acct-Delay-Time says so without the switch's clock.
	at, now time.Time
}

// Account takes in an Accounting-Request. An error means that it is not to be acknowledged.
func (t *Table) Account(from netip.Addr, _ *site.RadiusClient, request *radius.Packet) error {
	status, hasStatus := packet.NumberOf(request.Attributes, packet.AcctStatusType)
	if !hasStatus {
		return errors.New("the accounting request has no Acct-Status-Type")
	}
	mac, hasMAC := packet.MAC(request)
	isOfSession := hasMAC && mac[0]&1 == 0 && status >= statusStart && status <= statusInterim

	t.reporting.Lock()
	defer t.reporting.Unlock()
	thing := t.config.Things.Get(mac)
	t.mu.Lock()
	delay, _ := packet.NumberOf(request.Attributes, packet.AcctDelayTime)
	n := news{Packet: request, origin: originOf(from, request), status: status, now: t.now()}
	n.at = n.now.Add(-time.Duration(delay) * time.Second)
	t.stats.Records++
	if sender := t.switches[n.origin]; sender != nil {
		sender.heard = n.now
		t.shareSwitch(sender, n.now)
	}
	var e *entry
	var left []acl.MAC
	switch {
	case status == statusOn || status == statusOff:
		left = t.restart(n.origin, request, n.at, n.now)
	case isOfSession:
		e = t.account(mac, thing, n)
	default:
		t.stats.Ignored++
	}
	t.mu.Unlock()

	if len(left) > 0 && t.config.Rush.Wait() > 0 {
		// Most will be back with the same address before the rush is over.
		t.owed = append(t.owed, left...)
	} else {
		for _, mac := range left {
			t.withdraw(mac)
		}
	}
	if e != nil {
		t.report(mac, t.reportIn(request, mac), e)
	}
	return nil
}

// account returns the record's entry, or nil if the record is not believed.
func (t *Table) account(mac acl.MAC, thing *store.Device, n news) *entry {
	e := t.find(mac, n.origin)
	if e == nil {
		if e = t.add(mac, n.origin, thing != nil, n.now); e == nil {
			return nil
		}
	}
	if e.isPast(n) {
		t.stats.Stale++
		return nil
	}
	before, isNew := e.record, e.ended || e.Names.contradicts(n.Packet, packet.AcctSessionID)
	if e.ended {
		e.Owner = t.peers.self
	}
	if isNew {
		t.beginAccounted(e, thing, n)
	}
	if e.bystander {
		t.stats.Ignored++
	}
	t.attach(e, n.origin)
	e.Names, e.Heard, e.nas.heard, e.accounted = e.Names.with(n.Packet), n.now, n.now, n.at
	if e.heardAlone = !t.isInTouch(); n.status == statusStop {
		t.end(e, n.now)
		return e
	}

	if !e.Started {
		e.Started, e.Fresh, e.Addresses = true, false, nil
	}
	if n.status == statusInterim && e.rhythm.beat(n.at) {
		e.Periodic = periodsOfSilence*e.rhythm.gap <= t.site.Radius.Silence
	}
	if e.Silent = false; before.Silent {
		t.expiries.Set(e, t.expiry(e))
	}
	e.Addresses = addressesAfter(e.Addresses, n.Packet)
	e.Shown = e.Shown || e.Held.ID != "" && !n.at.Before(e.GrantedAt.Add(-time.Second))
	t.review(e, &before, false, n.now)
	t.shareHeard(e, n.now)
	return e
}

// isPast reports whether a record was overtaken by a later one.
func (e *entry) isPast(n news) bool {
	id := string(n.Get(packet.AcctSessionID))
	if id != "" && id == e.former && id != e.id() && n.now.Sub(e.formerEnd) < afterlife {
		// Some switches use an ID again.
		return n.status != statusStart || n.at.Before(e.formerEnd)
	}
	if n.status == statusStop {
		return e.Names.contradicts(n.Packet, packet.AcctSessionID) || n.at.Before(e.Since.Add(-time.Second)) && !e.ended && e.id() == ""
	}
	// The delay is in whole seconds.
	return n.at.Before(e.accounted.Add(-time.Second))
}

// beginAccounted begins a session that accounting is the first to name.
func (t *Table) beginAccounted(e *entry, thing *store.Device, n news) {
	wasEnded := e.ended
	t.begin(e, n.now)
	if e.Fresh && n.now.Sub(e.GrantedAt) < startWindow {
		return
	}
	e.Held, e.Foreign, e.bystander = held{}, true, thing == nil
	if thing != nil && !thing.Quarantine.IsZero() {
		// Whoever admitted it, it must not stay as it is.
		e.Told, e.urgency = "", coa.Urgent
		return
	}
	if !wasEnded {
		// A thing that roams keeps its policy, and any change that it is owed.
		return
	}
	e.Certified, e.Told = false, ""
	// Another server has just admitted it, and would only do so again if it were
	// thrown out. A session that was there before Mudroom is brought in step.
	if n.status == statusStart {
		e.Told = idOf(t.wanted(e))
	}
}

// addressesAfter replaces the addresses of each family that a record has.
func addressesAfter(old []netip.Addr, request *radius.Packet) []netip.Addr {
	var all []netip.Addr
	for _, a := range request.Attributes {
		if a.Type != packet.FramedIPAddress && a.Type != packet.FramedIPv6Address {
			continue
		}
		addr, _ := netip.AddrFromSlice(a.Attribute)
		// 255.255.255.254 asks the switch to pick an address (RFC 2865 §5.8).
		isUsable := addr.IsGlobalUnicast() && addr != netip.AddrFrom4([4]byte{255, 255, 255, 254}) || addr.Is6() && addr.IsLinkLocalUnicast()
		if isUsable && !addr.Is4In6() && len(all) < maxAddresses {
			all = append(all, addr)
		}
	}
	told := all
	for _, addr := range old {
		if !slices.ContainsFunc(told, func(a netip.Addr) bool { return a.Is4() == addr.Is4() }) {
			all = append(all, addr)
		}
	}
	slices.SortFunc(all, netip.Addr.Compare)
	return slices.Compact(all)
}

// reportIn returns what a request passes on of a thing's own words.
func (t *Table) reportIn(request *radius.Packet, mac acl.MAC) mudurl.Report {
	var said mudurl.Report
	var err error
	for pair := range packet.CiscoAVPair.Values(request.Attributes) {
		err = errors.Join(err, said.ReadDeviceSensor(pair))
	}
	for _, options := range packet.Extended(request.Attributes, packet.LongExtended1, packet.DHCPv4Options) {
		err = errors.Join(err, said.ReadDHCPv4Options(options))
	}
	for _, options := range packet.Extended(request.Attributes, packet.LongExtended1, packet.DHCPv6Options) {
		err = errors.Join(err, said.ReadDHCPv6Options(options))
	}
	if err != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.notices.Take(t.now(), 10) {
			t.config.Log.Warn("a switch passed on an announcement that cannot be used", "mac", mac, "error", err)
		}
	}
	return said
}

// report tells Things of all addresses of a MAC's sessions, and of the place of
// one, unless that is nil. It needs the lock reporting.
func (t *Table) report(mac acl.MAC, said mudurl.Report, place *entry) {
	o := watch.Reported(mac, said)
	t.mu.Lock()
	o.At = t.now()
	for _, e := range t.byMAC[mac] {
		for _, addr := range e.Addresses {
			o.Gained = append(o.Gained, watch.Address{Addr: addr})
		}
	}
	if place != nil && place.isLive() {
		o.Switch, o.Port = t.switchName(place), place.Names.wiredPort()
	}
	t.mu.Unlock()

	// Things count and log what is past their limits. The next record tries again.
	err := t.config.Things.Observe(o)
	isThing := t.config.Things.Get(mac) != nil

	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.byMAC[mac] {
		if isUnreported := err != nil || !isThing; isUnreported != e.Unreported || isThing && e.bystander {
			before := e.record
			e.Unreported, e.bystander = isUnreported, e.bystander && !isThing
			t.review(e, &before, false, o.At)
		}
	}
}

// withdraw takes from a thing the addresses that none of its sessions has. It
// needs the lock reporting.
func (t *Table) withdraw(mac acl.MAC) {
	if t.config.Things.Get(mac) != nil {
		t.report(mac, mudurl.Report{}, nil)
	}
}

// withdrawOwed makes the withdrawals that a rush has put off.
func (t *Table) withdrawOwed() {
	for done := false; !done; {
		t.reporting.Lock()
		count := min(stride, len(t.owed))
		for _, mac := range t.owed[:count] {
			t.withdraw(mac)
		}
		if t.owed, done = t.owed[count:], count == len(t.owed); done {
			t.owed = nil
		}
		t.reporting.Unlock()
	}
}
