package protocol_test

import (
	"context"
	"log/slog"
	"sync"
	"testing"

	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

const hire = `module shop {
  namespace "urn:example:shop"; prefix s; revision 2026-01-01;
  feature hire;
  identity fuel; identity petrol { base fuel; } identity diesel { base fuel; }
  container shop {
    container cars {
      list car {
        key name; ordered-by user;
        leaf name { type string; }
        leaf fuel { type identityref { base fuel; } }
        leaf price { type decimal64 { fraction-digits 2; range "0..100"; } }
        leaf extras { type bits { bit roof; bit hook; } }
        container trailer { presence ""; leaf axles { type uint8; mandatory true; } }
      }
    }
  }
}`

// lessor notes the cars that the last edit named.
type lessor struct {
	*memory
	sync.Mutex
	named string
	// overtaken is how many more edits find that the data has changed.
	overtaken int
}

func (l *lessor) Renew(ctx context.Context, before, after, sent *yangdata.Node) error {
	if l.overtaken > 0 {
		l.overtaken--
		return protocol.ErrChanged
	}
	l.named = ""
	for _, car := range sent.Child("shop:shop").Child("cars").Named("car") {
		l.named += car.Get("name")
	}
	return l.Write(ctx, before, after)
}

func openHire(tb testing.TB) *lessor {
	tb.Helper()
	server, err := protocol.New(protocol.Config{
		Outlines: []string{hire}, Log: slog.New(slog.DiscardHandler), Status: func(error) int { return 500 },
		Wrapped: true, NoStream: true, Tags: map[string]string{"missing-element": "missing-attribute"},
	})
	if err != nil {
		tb.Fatal(err)
	}
	l := &lessor{memory: &memory{server: server}}
	l.as = l
	return l
}

func TestWrappedEntries(t *testing.T) {
	l := openHire(t)
	cars := func(entries string) string { return ` {"shop:cars":{"car":[` + entries + `]}}` }
	l.want(t, "POST "+top+cars(`{"name":"a"}`), 201, "")
	l.want(t, "POST "+top+cars(`{"name":"d"}`), 201, "")
	l.want(t, "POST "+top+"?insert=before&point=%2Fshop:shop%2Fcars%2Fcar=d"+cars(`{"name":"b"},{"name":"c"}`), 201, "")
	l.want(t, "POST "+top+cars(`{"name":"e"},{"name":"a"}`), 409, "resource-denied")
	l.want(t, "POST "+top+cars(""), 400, "missing-attribute")
	l.want(t, "PUT "+top+"/cars/car=a"+cars(`{"name":"b"}`), 400, "must be the same")
	l.want(t, "PUT "+top+"/cars/car=a"+cars(`{"name":"a"},{"name":"b"}`), 400, "2 entries")
	l.want(t, "PUT "+top+"/cars/car=c"+cars(`{"name":"c"}`), 204, "")
	if l.named != "c" {
		t.Errorf("a PUT that changes nothing renewed %q, want c", l.named)
	}
	l.want(t, "GET "+top+"/cars", 200, `[{"name":"a"},{"name":"b"},{"name":"c"},{"name":"d"}]`)
	l.want(t, "GET /streams/NETCONF/json", 404, "")
	l.want(t, "GET /data/ietf-yang-library:modules-state/module=shop,2026-01-01", 200, `"feature":["hire"]`)
}

func TestIdentitiesDecimalsBitsAndPresence(t *testing.T) {
	l := openHire(t)
	const car = top + "/cars/car=a"
	put := func(members string) string { return "PUT " + car + ` {"shop:car":[{"name":"a",` + members + `}]}` }
	l.want(t, put(`"fuel":"diesel","price":"+7.5","extras":" hook  roof","trailer":{"axles":1}`), 201, "")
	l.want(t, "GET "+car, 200, `"extras":"roof hook","fuel":"shop:diesel","price":"7.50","trailer":{"axles":1}`)
	for _, bad := range []string{
		`"fuel":"fuel"`, `"fuel":"other:diesel"`, `"extras":"roof boot"`,
		`"price":"100.01"`, `"price":"1.234"`, `"price":"1e1"`, `"price":".5"`, `"price":7.5`,
	} {
		l.want(t, put(bad), 400, "invalid-value")
	}
	l.want(t, put(`"trailer":{}`), 400, "missing-attribute")
	l.want(t, put(`"fuel":"shop:petrol"`), 204, "")
	l.want(t, "GET "+car+"/trailer", 404, "")
	l.want(t, "POST "+car+` {"shop:trailer":{"axles":2}}`, 201, "")
	l.want(t, "DELETE "+car+"/trailer", 204, "")
	l.want(t, "DELETE "+car+"/trailer", 404, "")
}

func TestAnOvertakenEditStartsAgain(t *testing.T) {
	l := openHire(t)
	l.overtaken = 3
	l.want(t, "POST "+top+` {"shop:cars":{"car":[{"name":"a"},{"name":"b"}]}}`, 201, "")
	l.overtaken = 4
	l.want(t, "DELETE "+top+"/cars/car=a", 409, "in-use")
	l.want(t, "GET "+top+"/cars", 200, `[{"name":"a"},{"name":"b"}]`)
}
