package radius

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/radiustest"
)

func unsignedBypass(t *testing.T, secret string, more ...*radius.AVP) []byte {
	p := radius.New(radius.CodeAccessRequest, []byte(secret))
	p.Authenticator, p.Attributes = [16]byte{1}, append(callCheck(lamp), more...)
	password, err := radius.NewUserPassword([]byte(lampName), p.Secret, p.Authenticator[:])
	check(t, err)
	p.Add(packet.UserPassword, password)
	wire, err := p.Encode()
	check(t, err)
	return wire
}

func TestStatusServer(t *testing.T) {
	t.Parallel()
	r := start(t, ports+oneClient)
	for port, want := range map[string]string{r.accessPort().String(): "Access-Accept", r.accountingPort().String(): "Accounting-Response"} {
		if a := (radiustest.Client{To: port, Secret: clientSecret}).Send(t, "status", radiustest.Signed); a.Code != want {
			t.Error(a.Output)
		}
	}
}

func TestBadPacketsAreDroppedCountedAndLoggedOnce(t *testing.T) {
	t.Parallel()
	good := bypassOf(t, lamp)
	for name, c := range map[string]struct {
		from   string
		wire   []byte
		why    outcome
		logged string
	}{
		"stranger":          {"127.0.0.3", good, unknownClient, "peer=127.0.0.3"},
		"wrong secret":      {"127.0.0.1", signed(t, "hunter2", radius.CodeAccessRequest, callCheck(lamp)...), wrongSecret, "client=library"},
		"unsigned":          {"127.0.0.1", unsignedBypass(t, clientSecret), unsigned, `message-authenticator: optional" peer=127.0.0.1 client=library`},
		"empty":             {"127.0.0.1", nil, malformed, "less than a header"},
		"cut":               {"127.0.0.1", good[:len(good)-1], malformed, "it claims"},
		"an answer":         {"127.0.0.1", append([]byte{2}, good[1:]...), malformed, "no request"},
		"wrong port":        {"127.0.0.1", accountingOf(t, "1"), malformed, "kind=Accounting-Request"},
		"excused, secret":   {"127.0.0.2", unsignedBypass(t, "hunter2"), wrongSecret, "client=old"},
		"excused, but sent": {"127.0.0.2", signed(t, "hunter2", radius.CodeAccessRequest, callCheck(lamp)...), wrongSecret, "client=old"},
		"excused, EAP":      {"127.0.0.2", unsignedBypass(t, clientSecret, packet.Text(packet.EAPMessage, "x")), unsigned, "even from"},
		"excused, proxied":  {"127.0.0.2", unsignedBypass(t, clientSecret, packet.Text(packet.ProxyState, "x")), unsigned, "even from"},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, ports+`clients: [{name: library, network: 127.0.0.1, secret-file: client},
  {name: old, network: 127.0.0.2, secret-file: client, message-authenticator: optional}]`)
			n := dial(t, c.from, r.accessPort())
			for range 5 {
				n.send(c.wire)
			}
			if r.awaitCount(c.why, 5); c.why != unknownClient {
				n.wantNoAnswer()
			}
			r.wantTold()
			if r.wantLogged(c.logged); strings.Count(r.logText(), "\n") != 1 {
				t.Errorf("want one line:\n%s", r.logText())
			}
			r.locked(func() { r.ahead += logPeriod })
			n.send(c.wire)
			r.awaitCount(c.why, 6)
			r.wantLogged("not_logged=4")
			if got := dial(t, "127.0.0.2", r.accessPort()).ask(unsignedBypass(t, clientSecret)); got.Code != radius.CodeAccessAccept {
				t.Errorf("the excused client got %s", got.Code)
			}
		})
	}
}

func TestManyStrangersMakeFewLines(t *testing.T) {
	t.Parallel()
	r := start(t, ports+oneClient)
	for i := range 50 {
		dial(t, fmt.Sprint("127.0.1.", i+1), r.accessPort()).send(nil)
	}
	if r.awaitCount(unknownClient, 50); strings.Count(r.logText(), "\n") != peersLogged {
		t.Error(r.logText())
	}
}

func TestAccountingIsAcknowledgedOnlyWhenTakenIn(t *testing.T) {
	t.Parallel()
	r := start(t, ports+"mode: accounting-only, "+oneClient)
	if access, _ := r.Addresses(); len(access) > 0 {
		t.Errorf("accounting-only listens on %v", access)
	}
	if a := r.radclient("acct", "Acct-Status-Type=Start", `Acct-Session-Id="1"`); a.Code != "Accounting-Response" {
		t.Error(a.Output)
	}
	n, request := dial(t, "127.0.0.1", r.accountingPort()), accountingOf(t, "2")
	r.locked(func() { r.account = func() error { return errors.New("the table is full") } })
	n.send(request)
	n.send(bypassOf(t, lamp))
	n.send(signed(t, "hunter2", radius.CodeAccountingRequest, packet.Text(packet.AcctSessionID, "3")))
	n.wantNoAnswer()
	r.locked(func() { r.account = func() error { return nil } })
	n.ask(request)
	n.ask(request)
	r.wantTold("1", "2", "2")
	r.wantLogged("the table is full", "wrong secret")
}

func TestAFloodIsShedAndLeavesRoomForOthers(t *testing.T) {
	t.Parallel()
	r := start(t, ports+"clients: {network: 127.0.0.0/8, secret-file: client}")
	stuck, release := make(chan struct{}, 2*queueSize), make(chan struct{})
	r.locked(func() { r.account = func() error { stuck <- struct{}{}; <-release; return nil } })
	flood := func(from string, count int) {
		n, request := dial(t, from, r.accountingPort()), accountingOf(t, from)
		taken := func() int { return r.Stats().Queued + int(r.Stats().Dropped["shed"]) }
		// In steps, so that the kernel drops none.
		for sent, before := 0, taken(); sent < count; sent += 128 {
			for range 128 {
				n.send(request)
			}
			r.await("the flood", func() bool { return taken() == before+sent+128 })
		}
	}
	quiet, first, second := dial(t, "127.0.0.1", r.accountingPort()), accountingOf(t, "first"), accountingOf(t, "second")
	quiet.send(first)
	<-stuck
	flood("127.0.0.2", senderShare+128)
	if r.awaitCount(shed, 128); r.Stats().Queued != senderShare {
		t.Errorf("one sender has %d places", r.Stats().Queued)
	}
	// Senders are told apart by a hash, which two may share.
	var other nas
	for i := 3; r.Stats().Queued == senderShare; i++ {
		before := r.Stats().Dropped["shed"]
		other = dial(t, fmt.Sprint("127.0.0.", i), r.accountingPort())
		other.send(second)
		r.await("another sender", func() bool { return r.Stats().Queued > senderShare || r.Stats().Dropped["shed"] > before })
	}
	for i := 1; r.Stats().Queued < queueSize; i++ {
		flood(fmt.Sprint("127.0.2.", i), 1024)
	}
	close(release)
	quiet.answerTo(first)
	other.answerTo(second)
}

func TestRememberedAnswersAreBounded(t *testing.T) {
	var r recent[int, bool]
	now, count := time.Unix(1, 0), 3*recentBudget/(entryCost+packet.MaxSize)
	for i := range count {
		r.put(i, true, packet.MaxSize, now)
	}
	_, hasFirst := r.get(0, now)
	if _, hasLast := r.get(count-1, now.Add(recentLife)); hasFirst || !hasLast {
		t.Errorf("has the first: %t, and the last: %t", hasFirst, hasLast)
	}
}

func TestReloadIsAllOrNone(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	check(t, r.Reload(r.site("listen: 127.0.0.1:0, "+oneClient)))
	n := dial(t, "127.0.0.1", r.accessPort())
	n.ask(bypassOf(t, lamp))

	taken, err := net.ListenPacket("udp4", "127.0.0.1:0")
	check(t, err)
	defer taken.Close()
	r.write("empty", "\n")
	const otherSecret = "clients: {network: 127.0.0.1, secret-file: home}"
	for keys, cause := range map[string]string{
		ports + "clients: {name: gym, network: 127.0.0.1, secret-file: empty}":                 "client gym",
		ports + otherSecret + ", proxy: {address: 127.0.0.1:9, secret-file: empty}":            "is empty",
		fmt.Sprintf("listen: 127.0.0.2:0, accounting: %s, %s", taken.LocalAddr(), otherSecret): "another RADIUS server",
	} {
		if err := r.Reload(r.site(keys)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %s", keys, err, cause)
		}
		n.ask(bypassOf(t, lamp))
	}

	check(t, r.Reload(r.site(ports+otherSecret)))
	n.send(bypassOf(t, lamp))
	r.awaitCount(wrongSecret, 1)
	r.write("home", clientSecret)
	check(t, r.Reload(r.site(ports+otherSecret)))
	n.ask(bypassOf(t, lamp))
	dial(t, "127.0.0.1", r.accountingPort()).ask(accountingOf(t, "1"))

	listeners := r.listeners
	check(t, r.Reload(r.site("")))
	if slices.ContainsFunc(listeners, func(l *listener) bool { return l.conn.Close() == nil }) {
		t.Error("a port is still open")
	}
}
