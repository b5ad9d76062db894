package faults

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/campus"
)

// oracle judges what nodes and switches do, by the campus's catalogue and the
// writes that were sent. It reads no MUD file, and asks the product nothing.
// Goroutines may share it.
type oracle struct {
	things    []*thing
	byAddress map[netip.Addr]*thing
	allowed   map[string][]campus.Conversation
	probes    []probe
	// loans holds, by peer, the URL that a site rule lets call it by Telnet for a while.
	loans map[netip.Addr]*register

	// mu also guards every register and viewer.
	mu       sync.Mutex
	viewers  map[string]*viewer
	breaches []string
}

func newOracle(c *campus.Campus, things []*thing) *oracle {
	o := &oracle{things: things, byAddress: map[netip.Addr]*thing{}, allowed: map[string][]campus.Conversation{}, viewers: map[string]*viewer{}}
	var all []campus.Conversation
	for _, url := range c.URLs() {
		o.allowed[url] = c.Allowed(url)
		all = append(all, o.allowed[url]...)
	}
	for _, t := range things {
		o.byAddress[t.Address] = t
	}
	o.probes, o.loans = probesOf(all, things), map[netip.Addr]*register{}
	for _, peer := range strangers() {
		o.loans[peer] = newRegister("loan of "+peer.String(), gone)
	}
	return o
}

func (o *oracle) viewer(name string) *viewer {
	if o.viewers[name] == nil {
		o.viewers[name] = newViewer(name)
	}
	return o.viewers[name]
}

func (o *oracle) note(format string, args ...any) {
	o.breaches = append(o.breaches, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

// breach records a broken promise.
func (o *oracle) breach(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.note(format, args...)
}

// verdict returns the breaches since the last call.
func (o *oracle) verdict() (breaches []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	breaches, o.breaches = o.breaches, nil
	return breaches
}

// value returns a register's, and whether that is certain.
func (o *oracle) value(r *register) (string, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return r.value(), r.last().outcome != doubtful
}

// begin comes before a write is sent. Only the same value may follow a doubtful one, and is then the same write.
func (o *oracle) begin(r *register, node, value string) (isRepeat bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if r.last().outcome == doubtful {
		return true
	}
	r.writes = append(r.writes, &write{value: value, node: node})
	return false
}

// end says what became of a register's last write.
func (o *oracle) end(r *register, result outcome) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.settle(r, result)
}

func (o *oracle) settle(r *register, result outcome) {
	w := r.last()
	w.outcome, w.settled = result, time.Now()
	for _, v := range o.viewers {
		if result == refused && v.shown[r] == len(r.writes)-1 {
			o.note("%s enforced a write that was not made; %s", v.name, r.history(0))
			delete(v.shown, r)
		}
	}
}

// stored judges what a node that has caught up says of a register. That ends any doubt.
func (o *oracle) stored(r *register, node, value string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if w := r.last(); w.outcome == doubtful {
		// Nobody was told, so no node is bound by it yet.
		if w.node = ""; value == w.value {
			o.settle(r, made)
		} else {
			o.settle(r, refused)
		}
	}
	if value != r.value() {
		o.note("an acknowledged change is lost: %s has %q; %s", node, value, r.history(len(r.writes)))
	}
}

// level binds a viewer to all that was settled before a time.
func (o *oracle) level(name string, at time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if v := o.viewer(name); at.After(v.level) {
		v.level = at
	}
}

// ask comes before a node is asked about a thing, or a switch's port is looked at.
func (o *oracle) ask(name string, t *thing) question {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.viewer(name).ask(t)
}

// judge finds the oldest facts that explain the probes which passed, and holds the viewer to them from now on.
func (o *oracle) judge(q question, passed []probe) {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := q.thing
	show := func(r *register, place int) { q.viewer.shown[r] = max(q.viewer.shown[r], place) }
	if len(passed) == 0 {
		if place := t.quarantine.first(q.quarantine, is(quarantined)); place >= 0 {
			show(t.quarantine, place)
		} else if place = t.url.first(q.url, is(gone)); place >= 0 {
			show(t.url, place)
		} else {
			o.note("%s cuts a thing off for no reason; %s; %s", q.viewer.name, t.quarantine.history(q.quarantine), t.url.history(q.url))
		}
		return
	}
	if place := t.quarantine.first(q.quarantine, is(free)); place >= 0 {
		show(t.quarantine, place)
	} else {
		o.note("%s is wider than allowed: it passes %s in quarantine; %s", q.viewer.name, passed[0], t.quarantine.history(q.quarantine))
	}
	var excess probe
	mayHave := func(r *register, fits func(string) bool) bool { return r.first(q.oldest(r), fits) >= 0 }
	place := t.url.first(q.url, func(url string) bool {
		i := slices.IndexFunc(passed, func(p probe) bool { return !o.allows(url, p, mayHave) })
		if i >= 0 {
			excess = passed[i]
		}
		return i < 0
	})
	if place >= 0 {
		show(t.url, place)
		return
	}
	o.note("%s is wider than allowed: it passes %s; %s%s", q.viewer.name, excess, t.url.history(q.url), o.peerHistory(q, excess))
}

func (o *oracle) peerHistory(q question, p probe) string {
	peer := o.byAddress[p.peer]
	if peer == nil {
		return ""
	}
	return fmt.Sprintf("; of that peer, %s; %s", peer.url.history(q.oldest(peer.url)), peer.quarantine.history(q.oldest(peer.quarantine)))
}

// allows reports whether a URL allows a probe. has says which values count for a peer that is a thing.
func (o *oracle) allows(url string, p probe, has func(*register, func(string) bool) bool) bool {
	if loan := o.loans[p.peer]; loan != nil && p.service == telnet() && url != gone {
		return has(loan, is(url))
	}
	return !campus.Closed().Contains(p.peer) && slices.ContainsFunc(o.allowed[url], func(c campus.Conversation) bool {
		if serviceOf(c) != p.service {
			return false
		}
		if slices.ContainsFunc(c.Peers, func(peers netip.Prefix) bool { return peers.Contains(p.peer) }) {
			return true
		}
		peer := o.byAddress[p.peer]
		return c.Maker != "" && peer != nil && has(peer.quarantine, is(free)) &&
			has(peer.url, func(url string) bool { return strings.HasPrefix(url, "https://"+c.Maker+"/") })
	})
}

// difference names a probe that does not fare exactly as a thing's present facts say, or is "".
func (o *oracle) difference(t *thing, passed []probe, directions ...acl.Direction) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	has := func(r *register, fits func(string) bool) bool { return fits(r.value()) }
	url, isFree, passes := t.url.value(), has(t.quarantine, is(free)), map[probe]bool{}
	for _, p := range passed {
		passes[p] = true
	}
	for _, p := range o.probes {
		if slices.Contains(directions, p.direction) && passes[p] != (isFree && o.allows(url, p, has)) {
			return fmt.Sprintf("passing is %t for %s, though %s is %s with the URL %q", passes[p], p, t.MAC, t.quarantine.value(), url)
		}
	}
	return ""
}

// history lists the writes from a little before a place, which it marks.
func (r *register) history(place int) string {
	text := "the " + r.name + " was"
	for i := max(place-2, 0); i < len(r.writes); i++ {
		w := r.writes[i]
		text += fmt.Sprintf(" [%q %s by %q at %s]", w.value, []string{"doubtful", "made", "refused"}[w.outcome], w.node, w.settled.Format("05.000"))
		if i == place {
			text += "(known)"
		}
	}
	return text
}
