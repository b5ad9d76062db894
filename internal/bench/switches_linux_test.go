package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/radiustest"
)

// Values of Acct-Status-Type.
const accountingStart, accountingStop, accountingInterim, accountingOn = 1, 2, 3, 7

// accessLayer is a campus's switches as RADIUS clients, each at a loopback address of its own.
type accessLayer struct {
	switches           []*accessSwitch
	access, accounting netip.AddrPort
	secret             packet.Secret
	// rules are the answers that each URL's things must get.
	rules map[string]string
	// resent counts retransmissions, and changes the changes of authorization that were acknowledged.
	resent, changes atomic.Int64
}

// accessSwitch has one Access-Request and one Accounting-Request in flight at a time.
type accessSwitch struct {
	*accessLayer
	name    string
	address netip.Addr
	coaPort uint16
	things  []campus.Thing
	// sessions are the numbers of the things' sessions, of which lastSession is the newest.
	sessions    []int
	lastSession int
	// authorized is when the last boot had an answer for every port.
	authorized time.Time

	forAccess, forAccounting line
}

// line carries one request at a time.
type line struct {
	conn       *net.UDPConn
	identifier byte
	buffer     []byte
	parser     packet.Parser
}

func newAccessLayer(tb testing.TB, c *campus.Campus) *accessLayer {
	l := &accessLayer{access: radiustest.FreePort(tb), secret: packet.NewSecret(campus.RadiusSecret), rules: map[string]string{}}
	for l.accounting = l.access; l.accounting == l.access; {
		l.accounting = radiustest.FreePort(tb)
	}
	open := func(address netip.Addr) line {
		conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		check(tb, err)
		tb.Cleanup(func() { conn.Close() })
		return line{conn: conn, buffer: make([]byte, packet.MaxSize)}
	}
	byName := map[string]*accessSwitch{}
	for _, sw := range c.Switches {
		s := &accessSwitch{accessLayer: l, name: sw.Name, address: sw.Address, forAccess: open(sw.Address), forAccounting: open(sw.Address)}
		coa := open(s.address).conn
		s.coaPort = coa.LocalAddr().(*net.UDPAddr).AddrPort().Port()
		go l.acknowledge(coa)
		byName[s.name], l.switches = s, append(l.switches, s)
	}
	for _, t := range c.Things {
		s := byName[t.Switch]
		s.things, s.sessions = append(s.things, t), append(s.sessions, 0)
	}
	return l
}

// siteKey lists each switch as a client.
func (l *accessLayer) siteKey(secretFile string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "radius:\n  listen: %s\n  accounting: %s\n  clients:\n", l.access, l.accounting)
	for _, s := range l.switches {
		fmt.Fprintf(&text, "    - {name: %s, network: %s, secret-file: %q, coa-port: %d}\n", s.name, s.address, secretFile, s.coaPort)
	}
	return text.String()
}

// acknowledge takes every change of authorization until conn is closed.
func (l *accessLayer) acknowledge(conn *net.UDPConn) {
	for buffer := make([]byte, packet.MaxSize); ; {
		size, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		// A change that gets no answer shows in mudroom_radius_coa_failing.
		if request, err := packet.Parse(buffer[:size]); err == nil {
			answer, _ := l.secret.Answer(nil, request.Code+1, request, nil)
			_, _ = conn.WriteToUDPAddrPort(answer, from)
			l.changes.Add(1)
		}
	}
}

// powerUp has all switches start at the same moment, and returns once each thing is authorized and accounted for.
func (l *accessLayer) powerUp() error {
	var running sync.WaitGroup
	var failure atomic.Pointer[error]
	for _, s := range l.switches {
		running.Go(func() {
			if err := s.boot(); err != nil {
				failure.Store(&err)
			}
		})
	}
	if running.Wait(); failure.Load() != nil {
		return *failure.Load()
	}
	return nil
}

// boot starts each port's accounting as soon as it is authorized, and does not hold up the next port for that.
func (s *accessSwitch) boot() error {
	_, err := s.ask(s.accounting, radius.CodeAccountingRequest, packet.Number(packet.AcctStatusType, accountingOn))
	ports, accounted := make(chan int, len(s.things)), make(chan error)
	go func() {
		var err error
		for port := range ports {
			if err == nil {
				err = s.account(&s.things[port], s.sessions[port], accountingStart)
			}
		}
		accounted <- err
	}()
	for port := 0; err == nil && port < len(s.things); port++ {
		if s.sessions[port], err = s.newSession(&s.things[port]); err == nil {
			ports <- port
		}
	}
	s.authorized = time.Now()
	close(ports)
	return errors.Join(err, <-accounted)
}

func (s *accessSwitch) admit(port int) (err error) {
	s.sessions[port], err = s.startSession(&s.things[port])
	return err
}

func (s *accessSwitch) startSession(t *campus.Thing) (session int, err error) {
	if session, err = s.newSession(t); err != nil {
		return 0, err
	}
	return session, s.account(t, session, accountingStart)
}

// newSession asks about a thing, and checks its rules.
func (s *accessSwitch) newSession(t *campus.Thing) (session int, err error) {
	rules, err := s.authorize(t)
	if err != nil {
		return 0, err
	} else if want := s.rules[t.URL]; string(rules) != want {
		return 0, fmt.Errorf("%s gets the rules %q, not %q", t.MAC, rules, want)
	}
	s.lastSession++
	return s.lastSession, nil
}

// authorize returns the NAS-Filter-Rule of an Access-Accept, which holds until the next request.
func (s *accessSwitch) authorize(t *campus.Thing) (rules []byte, err error) {
	answer, err := s.ask(s.access, radius.CodeAccessRequest, append(about(t), packet.Number(packet.ServiceType, packet.ServiceCallCheck))...)
	if err != nil {
		return nil, err
	} else if answer.Code != radius.CodeAccessAccept {
		return nil, fmt.Errorf("%s gets an %s", t.MAC, answer.Code)
	}
	// Each value moves towards the buffer's start, so it overwrites none that is still to come.
	rules = s.forAccess.buffer[:0]
	for _, a := range answer.Attributes {
		if a.Type == packet.NASFilterRule {
			rules = append(rules, a.Attribute...)
		}
	}
	return rules, nil
}

func (s *accessSwitch) account(t *campus.Thing, session int, status uint32) error {
	_, err := s.ask(s.accounting, radius.CodeAccountingRequest, append(about(t), packet.Number(packet.AcctStatusType, status),
		packet.Text(packet.AcctSessionID, strconv.Itoa(session)), &radius.AVP{Type: packet.FramedIPAddress, Attribute: t.Address.AsSlice()})...)
	return err
}

func about(t *campus.Thing) radius.Attributes {
	const ethernet = 15
	name := t.MAC.String()
	return append(make(radius.Attributes, 0, 10), packet.Text(packet.UserName, name), packet.Text(packet.CallingStationID, name),
		packet.Number(packet.NASPortType, ethernet), packet.Text(packet.NASPortID, t.Port))
}

// ask sends a request again each second until it is answered.
func (s *accessSwitch) ask(server netip.AddrPort, code radius.Code, attributes ...*radius.AVP) (*radius.Packet, error) {
	const tries = 300
	l := &s.forAccess
	if server == s.accounting {
		l = &s.forAccounting
	}
	l.identifier++
	request := &radius.Packet{Code: code, Identifier: l.identifier, Attributes: append(attributes,
		&radius.AVP{Type: packet.NASIPAddress, Attribute: s.address.AsSlice()}, packet.Text(packet.NASIdentifier, s.name))}
	binary.BigEndian.PutUint64(request.Authenticator[:], rand.Uint64())
	wire, err := s.secret.Request(request)
	if err != nil {
		return nil, err
	}
	for range tries {
		if _, err := l.conn.WriteToUDPAddrPort(wire, server); err != nil {
			return nil, err
		}
		if answer, err := l.receive(time.Now().Add(time.Second)); !errors.Is(err, os.ErrDeadlineExceeded) {
			return answer, err
		}
		s.resent.Add(1)
	}
	return nil, fmt.Errorf("%s gets no answer to its %s", s.name, code)
}

// receive skips late answers to earlier requests. It checks no signature, to leave the machine to the service.
func (l *line) receive(deadline time.Time) (*radius.Packet, error) {
	if err := l.conn.SetReadDeadline(deadline); err != nil {
		return nil, err
	}
	for {
		size, err := l.conn.Read(l.buffer)
		if err != nil {
			return nil, err
		} else if size > 1 && l.buffer[1] == l.identifier {
			return l.parser.Parse(l.buffer[:size])
		}
	}
}

// learnRules takes the answer for each URL's first thing as that for all, and reports whether each is whole.
func (l *accessLayer) learnRules(tb testing.TB, c *campus.Campus) bool {
	for _, s := range l.switches {
		for _, t := range s.things {
			if l.rules[t.URL] != "" {
				continue
			}
			rules, err := s.authorize(&t)
			if check(tb, err); !namesEveryPeer(string(rules), c.Allowed(t.URL)) {
				return false
			}
			l.rules[t.URL] = string(rules)
		}
	}
	return true
}

// namesEveryPeer tells the rules of a model's file from those of another, and from those that lack a name's address.
func namesEveryPeer(rules string, allowed []campus.Conversation) bool {
	for _, c := range allowed {
		for _, peer := range c.Peers {
			// Two neighbouring addresses are sent as one prefix.
			pair := netip.PrefixFrom(peer.Addr(), 31).Masked()
			if peer.IsSingleIP() && !strings.Contains(rules, " "+peer.String()) && !strings.Contains(rules, " "+pair.String()) {
				return false
			}
		}
	}
	return true
}
