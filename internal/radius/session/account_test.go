package session_test

import (
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/session"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestLifeOfASession(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.addThing(1)
		r.admit(1, packet.Text(packet.NASPortID, "Gi1/0/7"))
		r.equal(r.session(1).Unconfirmed, "the switch has not started accounting")

		r.account(1, start, id("a"), address("10.0.4.7"))
		r.account(1, interim, id("a"), address("2001:db8::7"), address("255.255.255.254"))
		s, thing := r.session(1), r.things.Get(mac(1))
		r.equal([]any{s.Confirmed, s.ID, s.Policy, s.Switch, s.Port}, "[true a lamp Lib-1 Gi1/0/7]")
		r.equal([]any{thing.Switch, thing.Port, r.addresses(1)}, "[Lib-1 Gi1/0/7 [10.0.4.7 2001:db8::7]]")
		r.equal(r.Stats().Confirmed, 1)

		r.account(1, interim, id("a"), address("10.0.4.8"))
		r.equal(r.addresses(1), "[10.0.4.8 2001:db8::7]")
		r.account(1, stop, id("a"), address("10.0.4.8"))
		r.account(1, interim, id("a"), address("10.0.4.8"))
		r.equal([]any{r.Of(mac(1)), r.addresses(1)}, "[[] []]")
		r.equal(r.Stats(), session.Stats{Records: 5, Stale: 1})
		r.equal(r.Account(r.from, nil, about(1)), "the accounting request has no Acct-Status-Type")
	})
}

func TestRecordsOutOfOrder(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, address("10.0.4.7"))
		r.pass(time.Minute)
		// The old session's Stop comes between the new one's Accept and Start.
		r.admit(1)
		r.account(1, stop, id("s1"))
		r.account(1, start, id("b"), address("10.0.4.8"))
		r.pass(10 * time.Second)
		r.account(1, stop, id("s1"), delay(10))
		r.account(1, start, id("s1"), delay(70))
		r.account(1, interim, id("b"), address("10.0.4.9"))
		r.account(1, start, id("b"), address("10.0.4.8"), delay(10))
		s := r.session(1)
		r.equal([]any{s.ID, s.Confirmed, r.addresses(1), r.Stats().Stale}, "[b true [10.0.4.9] 3]")
	})
}

func TestAnAddressMoves(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, address("10.0.4.7"))
		r.join(2, address("10.0.4.7"))
		r.account(1, interim, id("s1"))
		r.equal([]any{r.addresses(1), r.addresses(2)}, "[[] [10.0.4.7]]")
	})
}

func TestPortsThatAreNone(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, packet.Text(packet.NASPortID, "capwap_90000004"), packet.Number(packet.NASPortType, 19))
		r.join(2, packet.Number(packet.NASPort, 50107))
		r.join(3, packet.Text(packet.NASPortID, "Gi1/0/1\nreload"))
		r.join(4, packet.Text(packet.NASPortID, "ge-0/0/4.0"))
		for n, want := range []string{"", "", "", "ge-0/0/4"} {
			r.equal(r.things.Get(mac(n+1)).Port, want)
		}
		r.equal(r.session(2).Port, "50107")
	})
}

func TestASwitchRestarts(t *testing.T) {
	simulate(t, "", func(r *rig) {
		// Both switches speak through one relay.
		r.join(1, named("east"), address("10.0.4.1"))
		r.join(2, named("west"), address("10.0.4.2"))
		r.pass(time.Minute)
		r.join(3, named("east"))
		r.account(0, accountingOn, named("east"), delay(5))
		r.equal([]any{len(r.Of(mac(1))), len(r.Of(mac(2))), len(r.Of(mac(3))), r.addresses(1), r.addresses(2)}, "[0 1 1 [] [10.0.4.2]]")

		r.from = netip.MustParseAddr("127.0.0.2")
		r.account(0, accountingOn, named("west"))
		r.equal(r.Stats().Sessions, 2)

		r.join(4, packet.Text(packet.CalledStationID, "02-AA-00-00-00-01:things"))
		r.account(0, accountingOn, packet.Text(packet.CalledStationID, "02-AA-00-00-00-02:guests"))
		r.equal(r.Stats().Sessions, 3)
		r.account(0, accountingOn, packet.Text(packet.CalledStationID, "02-AA-00-00-00-01:things"))
		r.equal(r.Stats().Sessions, 2)
	})
}

func TestASwitchRestartsInARush(t *testing.T) {
	simulate(t, "", func(r *rig) {
		rushFor := func(length time.Duration) {
			for end := time.Now().Add(length); time.Now().Before(end); r.pass(time.Second / 10) {
				r.rush.Note()
			}
		}
		for n := 1; n <= 3; n++ {
			r.join(n, address(fmt.Sprint("10.0.4.", n)))
		}
		r.pass(time.Minute)
		r.rush.Note()
		r.account(0, accountingOn)
		rushFor(5 * time.Second)
		r.account(1, start, id("a"), address("10.0.4.1"))
		r.join(4, address("10.0.4.2"))
		r.equal([]any{r.addresses(1), r.addresses(2), r.addresses(3), r.addresses(4), r.Stats().Unsaved}, "[[10.0.4.1] [] [10.0.4.3] [10.0.4.2] 4]")

		// Neither the withdrawal nor the store waits for ever.
		rushFor(6 * time.Second)
		r.equal([]any{r.addresses(1), r.addresses(3), r.Stats().Unsaved}, "[[10.0.4.1] [] 0]")
	})
}

func TestASwitchFallsSilent(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, address("10.0.4.1"))
		r.join(2)
		r.pass(50 * time.Minute)
		r.account(2, interim, id("s2"))
		r.pass(50 * time.Minute)
		r.equal(r.session(1).Confirmed, true)
		r.pass(11 * time.Minute)
		s := r.session(1)
		r.equal([]any{s.Silent, s.Confirmed, r.addresses(1), r.Stats().Sessions, r.Stats().Silent}, "[true false [] 0 2]")

		r.set(1, grantOf("quarantine", ""), true)
		r.pass(time.Second)
		r.wantSent("quarantine")
		r.account(2, interim, id("s2"))
		r.equal(r.session(2).Confirmed, true)
	})
}

func TestSessionsSurviveARestart(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, address("10.0.4.1"), named("\xff<b>"))
		r.join(2)
		r.join(3)
		r.pass(time.Second)
		r.account(3, stop, id("s3"))
		r.stop()
		r.pass(3 * time.Hour)
		r.set(2, grantOf("lamp", "2"), false)
		r.restart("")
		r.pass(time.Minute)
		s := r.session(1)
		r.equal([]any{s.Confirmed, s.ID, s.Addresses, r.Stats().Sessions, r.Stats().Unsaved}, "[true s1 [10.0.4.1] 2 0]")
		r.wantSent("lamp2")

		r.account(1, interim, id("s1"), address("10.0.4.1"))
		r.equal(r.Stats().Unsaved, 0)
		r.account(1, stop, id("s1"), named("\xff<b>"))
		r.equal(r.addresses(1), "[]")
	})
}

func TestTheStoreIsAway(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.check(r.store.Close())
		r.join(1)
		r.set(1, grantOf("lamp", "2"), false)
		r.pass(5 * time.Second)
		r.wantSent("lamp2")
		r.equal(r.Stats().Unsaved, 1)
	})
}

func TestLaptopsAreNeitherThingsNorStored(t *testing.T) {
	simulate(t, "", func(r *rig) {
		onboarding := grantOf("fallback", "")
		onboarding.Onboarding = true
		r.account(1, start, id("a"), address("10.0.4.1"), packet.Text(packet.NASPortID, "Gi1/0/1"))
		r.set(1, onboarding, false)
		r.pass(time.Second)
		r.equal([]any{r.things.Stats().Things, r.Stats().Sessions, r.Stats().Ignored}, "[0 0 1]")
		r.equal(len(must(store.Records[struct{}](r.t.Context(), r.store, "radius-session"))), 0)
		r.wantSent()

		// Once it is a thing, its session is at hand.
		r.addThing(1)
		r.pass(time.Second)
		r.equal(r.addresses(1), "[10.0.4.1]")
		r.wantSent("lamp1")
		r.set(1, onboarding, false)
		r.pass(time.Second)
		r.wantSent("disconnect")
	})
}

func TestOneMACHasFewSessions(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, named("home"))
		for i := range 20 {
			r.pass(time.Second)
			r.admit(1, named(strconv.Itoa(i)))
		}
		all := r.Of(mac(1))
		r.equal([]any{len(all), all[0].Switch, all[3].ID}, []any{4, "Lib-1", "s1"})
	})
}

func TestStrangersLeaveRoomForThings(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.SetRoom(6)
		for n := 100; n < 110; n++ {
			r.account(n, start, id("a"))
		}
		for n := 1; n <= 4; n++ {
			r.join(n)
		}
		r.equal([]any{r.Stats().Sessions, r.Stats().Limited}, "[3 9]")
		r.pass(61 * time.Minute)
		r.join(4)
		r.equal(r.session(4).Confirmed, true)
	})
}

func TestURLsInAttributes(t *testing.T) {
	simulate(t, "", func(r *rig) {
		long := "https://lights.example/" + strings.Repeat("a", 230)
		options := "\xa1\xfd" + long
		r.account(1, start, packet.Text(packet.LongExtended1, "\x04\x80"+options[:251]), packet.Text(packet.LongExtended1, "\x04\x00"+options[251:]))
		r.set(2, grantOf("fallback", ""), false)
		r.admit(2, packet.Text(packet.LongExtended1, "\x03\x00\x00\x70\x00\x20"+lampURL))
		r.account(3, interim, packet.CiscoAVPair.Text("lldp-tlv=\x00"), packet.CiscoAVPair.Text("dhcp-option=\x00\xa1\x00\x20"+lampURL))
		for n, want := range []string{long + " dhcp", lampURL + " dhcpv6", lampURL + " dhcp"} {
			thing := r.things.Get(mac(n + 1))
			r.equal([]any{thing.URL, thing.Source, thing.Trust}, "["+want+" claimed]")
		}
	})
}

func TestDeviceSensorSample(t *testing.T) {
	text := string(must(os.ReadFile(testenv.Corpus(t, "wire", "cisco-device-sensor.txt"))))
	values := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		values[name] = value
	}
	simulate(t, "", func(r *rig) {
		r.check(r.Account(r.from, nil, &radius.Packet{Attributes: radius.Attributes{
			packet.Text(packet.UserName, values["User-Name"]), packet.Number(packet.AcctStatusType, interim), id(values["Acct-Session-Id"]),
			packet.CiscoAVPair.Text(must(strconv.Unquote(values["Cisco-AVpair"]))),
		}}))
		thing := r.things.Get(must(acl.ParseMAC("b8:27:eb:c9:1c:0a")))
		r.equal([]any{thing.URL, thing.Source}, "[https://luminaire.example.com/Luminaire_150 lldp]")
	})
}

// BenchmarkGranted has 50,000 things authenticate in turn, with the store at work.
func BenchmarkGranted(b *testing.B) {
	const things = 50_000
	r := newRig(b, "", func(r *rig) coa.Dial { return r.standIn })
	g, requests := grantOf("lamp", "1"), make([]*radius.Packet, things)
	for n := range requests {
		r.set(n, g, false)
		requests[n] = about(n, packet.Text(packet.UserName, "020000000001"), packet.Text(packet.NASPortID, "Gi1/0/1"), named("east"))
	}
	b.ReportAllocs()
	for n := 0; b.Loop(); n = (n + 1) % things {
		r.Granted(r.from, nil, requests[n], mac(n), g)
	}
}

func TestALaptopTakesTheAddressOfAThingWhoseStopWasLost(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, address("10.0.4.7"))
		r.account(2, start, id("laptop"), address("10.0.4.7"))
		r.pass(2 * time.Second)
		r.equal(r.addresses(1), "[]")
	})
}

func TestASessionEndsWhenItsPeriodicAccountingDoes(t *testing.T) {
	simulate(t, "", func(r *rig) {
		r.join(1, address("10.0.4.1"))
		r.join(2, address("10.0.4.2"))
		r.join(3)
		for minute := 1; minute <= 120; minute++ {
			r.pass(time.Minute)
			r.account(3, interim, id("s3"))
			if minute%5 == 0 && minute <= 20 {
				r.account(1, interim, id("s1"))
			}
			// This one is spoken of only when there is news.
			if minute == 1 || minute == 4 || minute == 13 || minute == 15 {
				r.account(2, interim, id("s2"))
			}
			if minute == 30 {
				r.restart("")
			}
		}
		r.equal([]any{r.session(1).Silent, r.addresses(1), r.session(2).Silent, r.addresses(2)}, "[true [] false [10.0.4.2]]")
	})
}
