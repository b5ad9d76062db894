package callhome

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/callhome/providertest"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// redirect returns a body whose members are given without their module's name.
func redirect(members ...string) string {
	return `{"ietf-dots-signal-channel:redirected-signal":{"ietf-dots-call-home:` + strings.Join(members, `,"ietf-dots-call-home:`) + `}}`
}

const toSecond, atSecond = `alt-ch-client":"second.example"`, `alt-ch-client-record":["127.0.0.2"]`

// twoHosts needs Linux for a second loopback address, since a redirection keeps the port.
func twoHosts(r *rig, secondName string) (first, second *providertest.Provider) {
	first = r.listen("127.0.0.1:0", "first.example")
	return first, r.listen(fmt.Sprint("127.0.0.2:", first.Addr().Port()), secondName)
}

func TestRedirectionLastsForItsTTLAndTheAttack(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first, second := twoHosts(r, "second.example")
	r.start()
	c := first.Accept()
	for _, body := range []string{
		redirect(atSecond),
		redirect(`alt-ch-client":"second.example:22"`),
		redirect(`alt-ch-client":"127.0.0.2"`),
		redirect(`alt-ch-client":"First.Example."`),
		redirect(toSecond, `alt-ch-client-record":[`+strings.Repeat(`"127.0.0.2",`, maxRecords)+`"127.0.0.2"]`),
		`{"ietf-dots-signal-channel:redirected-signal":{"alt-server":"second.example"}}`,
		dotstest.Scope(`"lifetime":1`),
	} {
		c.Want("4.00", codes.PUT, "redirect", body)
	}
	c.Want("4.05", codes.GET, "redirect", "")
	c.Want("2.01", codes.PUT, "redirect/cuid=provider/mid=123", redirect(toSecond, atSecond, `ttl":600`))
	testenv.Await(t, "the end of the first connection", c.Closed)

	c = second.Accept()
	c.Want("2.01", codes.PUT, mitigate+"1", attackByTheThing())
	c.Want("4.00", codes.PUT, "redirect", redirect(`alt-ch-client":"first.example"`, `alt-ch-client-record":["127.0.0.1"]`))
	c.Close()
	c = second.Accept()
	c.Want("2.05", codes.GET, mitigate+"1", "")

	r.ahead.Store(int64(601 * time.Second))
	looks := r.looks.Load()
	testenv.Await(t, "two looks at the clock", func() bool { return r.looks.Load() >= looks+2 || c.Closed() })
	c.Want("2.02", codes.DELETE, mitigate+"1", "")
	first.Accept()
}

func TestRedirectionByNameForOneConnection(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first, second := twoHosts(r, "second.example")
	r.config.Lookup = func(_ context.Context, host string) ([]netip.Addr, error) {
		return map[string][]netip.Addr{"second.example": {second.Addr().Addr()}}[host], nil
	}
	r.start()
	first.Accept().Want("2.01", codes.PUT, "redirect", redirect(toSecond))
	second.Accept().Close()
	first.Accept()
}

func TestRedirectionToAnImpostorIsGivenUp(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first, _ := twoHosts(r, "first.example")
	r.provider.Transport = "tls"
	r.start()
	first.Accept().Want("2.01", codes.PUT, "redirect", redirect(toSecond, atSecond, `ttl":600`))
	first.Accept()
}
