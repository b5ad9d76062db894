package dots_test

import (
	"os"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

// askForEverything makes the requests whose records are in testdata/format3.json.
func (n *node) askForEverything() {
	n.hosts.Store("www.example", "198.51.100.80")
	n.ok(n.addAlias(soc, "dns", dots.Target{Prefixes: prefixes("198.51.100.53/32"), Protocols: []uint8{filter.UDP}, Ports: filter.Only(53)}))
	limit := entry("ntp", filter.Limit, "192.0.2.0/24", "198.51.100.123/32")
	limit.Rule.Rate, limit.Rule.Match.Protocols, limit.Rule.Match.DestinationPorts = 1000, []uint8{filter.UDP}, filter.Only(123)
	fragments := entry("fragments", filter.Drop, "", "2001:db8::/48")
	fragments.Rule.Match.Fragment = &filter.Bits{Mask: filter.IsFragment, Any: true}
	n.ok(n.addACLs(soc, list("now", dots.Immediate, limit), list("later", dots.Deactivated, fragments)))
	n.create(soc, 1, dots.Request{Target: dots.Target{Aliases: []string{"dns"}}, Lifetime: 600})
	n.create(soc, 2, dots.Request{Target: dots.Target{FQDNs: []string{"www.example"}}, Lifetime: dots.Indefinite})
	standby := protect(3600, "203.0.113.1/32")
	standby.Standby = true
	n.create(lab, 1, standby)
	n.create(provider, 1, silence(4001))
}

// standing describes all that clients have, but for IDs, which are random.
func (n *node) standing() (all []any) {
	for _, client := range []dots.Client{soc, lab, provider} {
		mitigations, err := n.Mitigations(client)
		n.ok(err)
		for _, m := range mitigations {
			all = append(all, m.Client, m.MID, m.Request, m.Addresses, m.Origins, m.Lifetime, m.Created, m.End)
		}
	}
	filters := n.filters(soc)
	for _, a := range filters.Aliases {
		all = append(all, a.Name, a.Target, a.End)
	}
	for _, a := range filters.ACLs {
		all = append(all, a.Name, a.Activation, a.Entries, a.End)
	}
	return all
}

// The file stands for what users have stored, so it is never written again.
func TestRecordsOfFormat3KeepTheirMeaning(t *testing.T) {
	fresh := single(t)
	fresh.askForEverything()

	w, config := &world{TB: t}, storetest.SQLite(t)
	text, err := os.ReadFile("testdata/format3.json")
	w.ok(err)
	var kinds map[store.RecordKind]map[string]jsontext.Value
	w.ok(json.Unmarshal(text, &kinds))
	s := storetest.Open(t, config)
	w.ok(s.Write(t.Context(), "test", func(tx *store.Tx) error {
		for kind, records := range kinds {
			for key, record := range records {
				tx.PutRecord(kind, key, record)
			}
		}
		return nil
	}))
	w.ok(s.Close())

	n := w.open(config, settings()).lead()
	n.sees(verdicts{
		to("198.51.100.53", filter.UDP, 53): dropped, web("198.51.100.53"): passes, web("198.51.100.80"): dropped,
		to("198.51.100.123", filter.UDP, 123): blockertest.Limited, web("203.0.113.1"): passes,
		from("10.0.0.1", "198.51.100.1"): dropped, from("10.0.0.2", "198.51.100.1"): passes,
	})
	// As JSON, an empty list and none are the same.
	got, err := json.Marshal(n.standing())
	w.ok(err)
	want, err := json.Marshal(fresh.standing())
	w.ok(err)
	w.equal(string(got), string(want))
}
