package discover

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv6"
)

const (
	request, offer, ack, nak = dhcpv4.MessageTypeRequest, dhcpv4.MessageTypeOffer, dhcpv4.MessageTypeAck, dhcpv4.MessageTypeNak
	release, decline         = dhcpv4.MessageTypeRelease, dhcpv4.MessageTypeDecline
	request6, reply6         = dhcpv6.MessageTypeRequest, dhcpv6.MessageTypeReply
)

func lamp(addresses, source string) string {
	return fmt.Sprintf("%s %s [%s] %s", lampMAC, lampURL, addresses, source)
}

func TestLeases(t *testing.T) {
	const a, b, a6, b6 = "10.20.5.1", "10.20.5.2", "2001:db8::a", "2001:db8::b"
	leased, leased6 := v4(ack, lampMAC, a, ""), v6(reply6, lampMAC, a6, "")
	for name, c := range map[string]struct {
		frames [][]byte
		want   string
	}{
		"a wish and an offer":      {[][]byte{v4(offer, lampMAC, a, ""), v6(dhcpv6.MessageTypeAdvertise, lampMAC, a6, "")}, ""},
		"not what was wished":      {[][]byte{v4(ack, lampMAC, b, "")}, b},
		"both families, renewed":   {[][]byte{leased6, leased, leased6, leased}, a + " " + a6},
		"a new lease":              {[][]byte{leased, v4(ack, lampMAC, b, "")}, b},
		"two IPv6 leases":          {[][]byte{v6(reply6, lampMAC, b6, ""), leased6}, a6 + " " + b6},
		"NAK":                      {[][]byte{leased, leased6, v4(nak, lampMAC, "255.255.255.255", "")}, a6},
		"release":                  {[][]byte{leased, leased6, v4(release, lampMAC, a, "")}, a6},
		"decline":                  {[][]byte{leased, v4(decline, lampMAC, a, "")}, ""},
		"release of an older one":  {[][]byte{leased, v4(release, lampMAC, b, "")}, a},
		"release by another":       {[][]byte{leased, leased6, v4(release, cameraMAC, a, ""), v6(dhcpv6.MessageTypeRelease, cameraMAC, a6, "")}, a + " " + a6},
		"IPv6 release":             {[][]byte{leased, leased6, v6(dhcpv6.MessageTypeRelease, lampMAC, a6, "")}, a},
		"moved to another host":    {[][]byte{leased, leased6, v4(ack, cameraMAC, a, ""), v6(reply6, cameraMAC, a6, "")}, ""},
		"moved from another host":  {[][]byte{v4(ack, cameraMAC, a, ""), leased, v4(ack, cameraMAC, b, "")}, a},
		"a clone with its DUID":    {[][]byte{leased6, onLink(cameraMAC, v6Message(reply6, lampMAC, b6, ""))}, a6},
		"renewed without its URL":  {[][]byte{v4(request, lampMAC, a, ""), leased}, a},
		"another thing is refused": {[][]byte{leased, v4(nak, cameraMAC, "255.255.255.255", "")}, a},
	} {
		t.Run(name, func(t *testing.T) {
			announcement := [][]byte{v6(request6, lampMAC, a6, lampURL), v4(request, lampMAC, a, lampURL)}
			expect(t, pcapOf(slices.Concat(announcement, c.frames)...), []string{lamp(c.want, "dhcp")})
			expect(t, pcapOf(append(c.frames, lldpFrame(lampMAC, lampURL))...), []string{lamp(c.want, "lldp")})
		})
	}
}

func TestTheLinkKnowsBetterThanTheDUID(t *testing.T) {
	const client = "fe80::1234"
	relay := func(kind dhcpv6.MessageType, message *dhcpv6.Message) []byte {
		relayed := must(dhcpv6.EncapsulateRelay(message, kind, net.ParseIP("2001:db8::1"), net.ParseIP(client)))
		return udpFrame(serverMAC, serverMAC, "[fe80::1]:547", "[fe80::2]:547", relayed.ToBytes())
	}
	asked := v6Message(request6, cameraMAC, "", lampURL)
	direct := udpFrame(lampMAC, "33:33:00:01:00:02", "["+client+"]:546", "[ff02::1:2]:547", asked.ToBytes())
	forward, answer := relay(dhcpv6.MessageTypeRelayForward, asked), relay(dhcpv6.MessageTypeRelayReply, v6Message(reply6, cameraMAC, "2001:db8::a", ""))

	expect(t, pcapOf(direct, forward, answer), []string{lamp("2001:db8::a", "dhcpv6")})
	expect(t, pcapOf(forward, answer, direct), []string{lamp("2001:db8::a", "dhcpv6")})
	expect(t, pcapOf(forward, answer), []string{cameraMAC + " " + lampURL + " [2001:db8::a] dhcpv6"})

	routed := udpFrame(serverMAC, serverMAC, "[2001:db8::a]:546", "[2001:db8:1::1]:547", v6Message(request6, lampMAC, "", lampURL).ToBytes())
	expect(t, pcapOf(routed), []string{lamp("", "dhcpv6")})
}

func TestSeveralURLs(t *testing.T) {
	says := func(url string) []byte { return v4(request, lampMAC, "10.20.5.1", url) }
	expect(t, pcapOf(says(lamp2URL), says(lampURL)), []string{lamp("", "dhcp")}, lampMAC+` has several URLs: kept "`+lampURL+`" (dhcp), not "`+lamp2URL)
	expect(t, pcapOf(says(lampURL), says(lamp2URL), lldpFrame(lampMAC, lampURL)), []string{lamp("", "dhcp")}, "several URLs")
	expect(t, pcapOf(says(lampURL), says(cameraURL), says(cameraURL)), []string{lamp("", "dhcp")}, "the latest URL on the first URL's host")
	expect(t, pcapOf(says(lampURL), says("HTTPS://LIGHTS.example:443/lamp.json")), []string{lamp("", "dhcp")})
}

func TestASurveySpansFiles(t *testing.T) {
	var survey Survey
	for i, file := range [][]byte{
		pcapOf(v4(request, lampMAC, "10.20.5.1", cameraURL)),
		pcapOf(v4(ack, lampMAC, "10.20.5.1", "")),
		[]byte(labelText(lampURL, lampMAC)),
		pcapOf(lldpFrame(lampMAC, lamp2URL)),
	} {
		if found := must(survey.Add(bytes.NewReader(file), func(message string) { t.Error(message) })); found != (i != 1) {
			t.Errorf("file %d: found is %v", i, found)
		}
	}
	warnings := 0
	if got := describe(survey.Sightings(func(string) { warnings++ })); !slices.Equal(got, []string{lamp("10.20.5.1", "qr")}) || warnings != 1 {
		t.Errorf("got %q and %d warnings", got, warnings)
	}
}

func TestOneBadThingStopsNothing(t *testing.T) {
	bad, good := v4(request, cameraMAC, "10.20.5.2", "http://cameras.example/\x1b[2J"), v4(request, lampMAC, "10.20.5.1", lampURL)
	expect(t, pcapOf(good, bad, bad, lldpFrame(cameraMAC, "https://"), v6(request6, cameraMAC, "", "")), []string{lamp("", "dhcp")},
		"packet 2, "+cameraMAC+`: DHCP option 161: "http://cameras.example/\x1b[2J"`, "packet 4, "+cameraMAC+": LLDP")

	whole := pcapOf(good, bad)
	expect(t, whole[:len(whole)-5], []string{lamp("", "dhcp")}, "packet 2: the capture is cut short")
	expect(t, pcapOf(good[:len(good)-3], good[:96]), nil, "packet 1: DHCP or LLDP packets are cut short")

	fragment := bytes.Clone(good)
	fragment[20] = 0x20
	expect(t, pcapOf(fragment), nil, "packet 1: DHCP packets are fragmented")
}

func TestAFloodIsBounded(t *testing.T) {
	var frames [][]byte
	for i := range 2 * maxWarnings {
		frames = append(frames, v4(request, cameraMAC, "10.20.5.2", fmt.Sprint("http://", i)),
			lldpFrame(lampMAC, fmt.Sprint(lampURL, i)), v6(reply6, lampMAC, fmt.Sprint("2001:db8::", i), ""))
	}
	var survey Survey
	var warnings []string
	must(survey.Add(bytes.NewReader(pcapOf(frames...)), func(message string) { warnings = append(warnings, message) }))
	if len(warnings) != maxWarnings+1 || !strings.Contains(warnings[maxWarnings], "limit of 1000") {
		t.Errorf("%d warnings", len(warnings))
	}
	if claims := survey.merged()[0].claims; len(survey.things) != 2 || len(survey.holders) != maxAddresses || len(claims) != maxClaims {
		t.Errorf("%d things, %d addresses, %d claims", len(survey.things), len(survey.holders), len(claims))
	}
}

func TestAFullSurveyStillEndsLeases(t *testing.T) {
	var survey Survey
	warn := func(message string) { t.Error(message) }
	must(survey.Add(bytes.NewReader(pcapOf(v4(request, lampMAC, "10.20.5.1", lampURL), v4(ack, lampMAC, "10.20.5.1", ""))), warn))
	for i := range maxThings - 1 {
		survey.thing(identity{mac: [6]byte{4, byte(i >> 16), byte(i >> 8), byte(i)}})
	}
	must(survey.Add(bytes.NewReader(pcapOf(lldpFrame(cameraMAC, cameraURL), v4(ack, cameraMAC, "10.20.5.1", ""))), warn))
	warning := ""
	if got := describe(survey.Sightings(func(message string) { warning = message })); !slices.Equal(got, []string{lamp("", "dhcp")}) || !strings.Contains(warning, "limit of 1000000") {
		t.Errorf("got %q and the warning %q", got, warning)
	}
}

// BenchmarkGigabyte reads packets of 360 bytes on average, one in a thousand of them DHCP.
func BenchmarkGigabyte(b *testing.B) {
	frames := slices.Repeat([][]byte{udpFrame(lampMAC, serverMAC, "10.20.5.1:50000", "192.0.2.1:443", make([]byte, 318))}, 998)
	file := pcapOf(append(frames, v4(request, lampMAC, "10.20.5.1", lampURL), v4(ack, lampMAC, "10.20.5.1", ""))...)
	const headerSize = 24
	repeats := 1_000_000_000 / len(file)
	b.SetBytes(int64(repeats * len(file)))
	b.ReportAllocs()
	for b.Loop() {
		parts := []io.Reader{bytes.NewReader(file[:headerSize])}
		for range repeats {
			parts = append(parts, bytes.NewReader(file[headerSize:]))
		}
		if sightings := must(new(Survey).Read(io.MultiReader(parts...), nil)); len(sightings) != 1 {
			b.Fatal(sightings)
		}
	}
}
