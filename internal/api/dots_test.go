package api_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/testattack"
)

const mitigations = "/api/v1/dots/mitigations"

// attack is a campus with a customer's mitigation and ACL, and a request that waits for the lamp and for the safe.
type attack struct {
	*apitest.Rig
	customers, acl, onLamp, onSafe string
}

func startAttack(t *testing.T) attack {
	t.Parallel()
	r := apitest.New(t)
	r.WriteSite(testattack.SiteKeys(t, r.Dir))
	r.Adjust = testattack.Isolate
	r.Open()
	r.Serve(api.Config{})
	r.Must("PUT", lamp, `{"addresses": ["10.20.4.11"], "labels": {"building": "Library"}}`)
	r.Must("PUT", safe, `{"name": "strongbox", "addresses": ["10.20.5.77"], "labels": {"building": "Crypt"}}`)
	s := r.Service
	return attack{
		r, testattack.Protect(t, s, 1, "10.20.1.0/24"), testattack.Filter(t, s),
		testattack.Silence(t, s, 1, "10.20.4.11/32"), testattack.Silence(t, s, 2, "10.20.5.77/32"),
	}
}

func wantDecision(t *testing.T, as *apitest.Rig, verb, id string, status int, text string) {
	t.Helper()
	if got, answer := as.Call("POST", "/api/v1/dots/"+verb, `{"id": "`+id+`"}`); got != status || !strings.Contains(answer, text) {
		t.Errorf("%s: got %d %s, want %d with %q", verb, got, answer, status, text)
	}
}

func wantMitigations(t *testing.T, as *apitest.Rig, query string, want ...string) {
	t.Helper()
	var got []string
	for cursor := new(""); cursor != nil; {
		page := get[wire.Mitigations](t, as, mitigations+"?limit=2&cursor="+*cursor+"&"+query)
		for _, m := range page.Mitigations {
			got = append(got, m.ID)
		}
		cursor = page.Next
	}
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("with %q: got %q, want %q", query, got, want)
	}
}

func TestAnOperatorSeesAndDecidesOnDOTS(t *testing.T) {
	a := startAttack(t)
	otto, gus := a.AddUser("otto", "operator"), a.AddUser("gus", "guest")
	wantMitigations(t, gus, "", a.customers, a.onLamp, a.onSafe)
	wantMitigations(t, gus, "waiting=true", a.onLamp, a.onSafe)
	wantMitigations(t, gus, "mac="+apitest.LampMAC, a.onLamp)
	m, list := get[wire.Mitigation](t, gus, mitigations+"/"+a.onLamp), get[wire.ACL](t, gus, "/api/v1/dots/acls/"+a.acl)
	if got := fmt.Sprint(m.Party, m.Targets, m.Hosts, m.Things); got != "isp[203.0.113.9/32] [10.20.4.11/32] ["+apitest.LampMAC+"]" || m.CUID != testattack.Hostile {
		t.Errorf("got %+v", m)
	}
	if list.Entries[0].Match != "udp from 192.0.2.0/24 port 123 to 10.20.1.0/24" {
		t.Errorf("got %+v", list)
	}
	gus.Await("/api/v1/dots", `"state":"failed"`)
	gus.Await(mitigations+"/"+a.customers, `"status":"beyond-capability"`)
	for _, series := range []string{
		"call_home_waiting 2", `mitigations{status="beyond-capability"} 1`, `mitigations{status="mitigating"} 0`,
		`blocker_failing{blocker="edge"} 1`, `provider_connected{provider="isp"} 0`, `requests_total{result="accepted"} 4`,
	} {
		gus.Await("/metrics", "\nmudroom_dots_"+series+"\n")
	}

	wantDecision(t, gus, "approve", a.onLamp, http.StatusForbidden, "gus may not")
	wantDecision(t, otto, "approve", a.customers, http.StatusConflict, "a customer's")
	wantDecision(t, otto, "reject", a.acl, http.StatusConflict, "a customer's")
	wantDecision(t, otto, "end", "none", http.StatusNotFound, "may have ended")
	wantDecision(t, otto, "approve", a.onLamp, http.StatusOK, `"waiting":false`)
	wantDecision(t, otto, "approve", a.onLamp, http.StatusConflict, "does not wait")
	otto.Must("POST", "/api/v1/dots/reject", `{"id": "`+a.onSafe+`", "reason": "a backup"}`)
	wantDecision(t, otto, "approve", a.onSafe, http.StatusConflict, "does not wait")
	wantDecision(t, otto, "end", a.customers, http.StatusOK, `"status":"withdrawn"`)
	wantDecision(t, otto, "end", a.customers, http.StatusConflict, "has ended already")
	wantDecision(t, otto, "end", a.acl, http.StatusOK, "{}")
	wantMitigations(t, gus, "status=withdrawn", a.customers, a.onSafe)
	gus.Await("/api/v1/dots/acls", `"acls":[]`)

	var history []string
	for _, e := range get[wire.Events](t, gus, "/api/v1/events?kind=dots&order=oldest").Events {
		if e.Actor == "otto" {
			history = append(history, fmt.Sprint(e.Kind, " ", e.MAC, " ", strings.HasSuffix(e.Message, "a backup")))
		}
	}
	want := []string{"dots.approved " + apitest.LampMAC + " false", "dots.rejected " + secretMAC + " true", "dots.ended  false", "dots.filters-changed  false"}
	if !slices.Equal(history, want) {
		t.Errorf("the history is %q", history)
	}
}

func TestABuildingsManagerSeesOnlyTheBlocksOfItsThings(t *testing.T) {
	a := startAttack(t)
	a.Must("POST", "/api/v1/groups/library/buildings", `{"building": "Library", "manage": true}`)
	bea := a.AddUser("bea", "library")
	onBoth := testattack.Silence(t, a.Service, 3, "10.20.4.0/23")
	wantDecision(t, a.Rig, "approve", onBoth, http.StatusOK, secretMAC)
	a.Await(mitigations+"/"+onBoth, testattack.Unreachable)
	bea.Await(mitigations+"?mac="+apitest.LampMAC, onBoth)
	for _, path := range []string{
		"/api/v1/dots", mitigations, mitigations + "/" + onBoth, mitigations + "/" + a.customers, "/api/v1/dots/acls", "/api/v1/events", "/restconf/data",
		"/", "/dots", "/dots/acls", "/dots/mitigations/" + onBoth, "/things/" + apitest.LampMAC,
	} {
		_, answer := visit(t, bea, "GET "+path)
		wantNoSecret(t, path, answer)
		for _, hidden := range []string{"10.20.1.0", "src=x", "10.20.4.0/23", testattack.Unreachable} {
			if strings.Contains(answer, hidden) {
				t.Errorf("%s shows %s", path, hidden)
			}
		}
	}
	wantDecision(t, bea, "end", onBoth, http.StatusForbidden, "bea may not")
	// Nor does a question about a hidden thing's address find its block.
	for source, named := range map[string]bool{"10.20.4.11": true, "10.20.5.77": false} {
		if e := get[wire.Explanation](t, bea, "/api/v1/explain?protocol=udp&destination=203.0.113.9:53&source="+source); strings.Contains(e.Warnings, onBoth) != named {
			t.Errorf("from %s: %s", source, e.Warnings)
		}
	}

	a.WriteSite(strings.Replace(testattack.SiteKeys(t, a.Dir), "approval: true", "prefixes: [10.20.9.0/24]", 1))
	a.Reload()
	a.Await(mitigations+"/"+onBoth, "the source 10.20.4.0/23")
	bea.Await(mitigations+"/"+onBoth, `does not allow it"`)
}

func TestABlockIsNotInForceOnAThingThatHasLeft(t *testing.T) {
	a := startAttack(t)
	onBoth := testattack.Silence(t, a.Service, 3, "10.20.4.0/23")
	wantDecision(t, a.Rig, "approve", onBoth, http.StatusOK, "")
	a.Must("PUT", "/api/v1/devices/02:00:00:00:77:77", `{"addresses": ["10.20.4.11"]}`)
	a.Await("/things/"+apitest.LampMAC, "This thing has left the address")
}

func TestRulesOfOnesOwnGuardDOTS(t *testing.T) {
	a := startAttack(t)
	// The defaults of RFC 8341 permit reading and running, but not here.
	sam := setRules(a.Rig, rule("deny", "read", "/mudroom:devices/device/block"))
	wantMitigations(t, sam, "")
	for _, path := range []string{"/things/" + apitest.LampMAC, "/restconf/data/mudroom:devices", "/api/v1/events"} {
		if status, answer := visit(t, sam, "GET "+path); status != http.StatusOK || strings.Contains(answer, testattack.Victim) {
			t.Errorf("%s shows a hidden block: %d %s", path, status, answer)
		}
	}
	wantDecision(t, sam, "end", a.customers, http.StatusForbidden, "")
	sam.Await("/api/v1/dots", `"blockers":[]`)

	sam = setRules(a.Rig, strings.Join([]string{
		rule("deny", "*", "/mudroom:buildings/building[name='Crypt']"), rule("deny", "read", "/mudroom:dots/mitigation/cuid"),
		rule("deny", "exec", "/mudroom:dots/acl"), rule("permit", "read exec", "/mudroom:dots"),
		`{"name": "run", "module-name": "mudroom", "rpc-name": "*", "action": "permit"}`,
	}, ","))
	wantMitigations(t, sam, "", a.customers, a.onLamp)
	if m := get[wire.Mitigation](t, sam, mitigations+"/"+a.customers); m.CUID != "" || m.Party != "soc" {
		t.Errorf("got %+v", m)
	}
	wantDecision(t, sam, "approve", a.onSafe, http.StatusNotFound, "may have ended")
	wantDecision(t, sam, "end", a.acl, http.StatusForbidden, "")
	wantDecision(t, sam, "approve", a.onLamp, http.StatusOK, "")
	// It would also block a thing that is not for sam to act on.
	wantDecision(t, sam, "approve", testattack.Silence(t, a.Service, 3, "10.20.4.0/23"), http.StatusForbidden, "")
}

func TestWhatTheSiteFileShutsOutCanBeEndedForGood(t *testing.T) {
	a := startAttack(t)
	a.WriteSite(strings.Replace(testattack.SiteKeys(t, a.Dir), "10.20.0.0/16", "10.20.9.0/24", 1))
	a.Reload()
	a.Await(mitigations+"/"+a.customers, `"status":"withdrawn"`)
	a.Await("/metrics", `mudroom_dots_acls{status="withdrawn"} 1`)
	wantDecision(t, a.Rig, "end", a.customers, http.StatusOK, "by an operator")
}

func TestDOTSThatIsOff(t *testing.T) {
	t.Parallel()
	r := apitest.Start(t, api.Config{})
	r.Await("/api/v1/dots", `"enabled":false`)
	wantMitigations(t, r, "")
	wantDecision(t, r, "end", "any", http.StatusNotFound, "DOTS is off")
	for _, path := range []string{"/metrics", "/"} {
		if strings.Contains(r.Must("GET", path, ""), "dots") {
			t.Errorf("%s speaks of DOTS", path)
		}
	}
}
