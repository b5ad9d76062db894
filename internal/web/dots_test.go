package web

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/testattack"
	"github.com/mudroom/mudroom/internal/testbrowser"
)

const attackerPath = "/things/02:00:00:00:00:01"

// attack is a site with a customer's mitigation and ACL, and a request that waits for a thing in the Library.
type attack struct {
	*fixture
	customers, acl, providers string
}

func newAttack(t *testing.T) attack {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "site.yaml")
	must(t, os.WriteFile(path, []byte("local-networks: [10.20.0.0/16]\n"+testattack.SiteKeys(t, dir)), 0o600))
	config := service.Config{LoadSite: func() (*site.Site, error) { return site.Load(path) }, StateDir: filepath.Join(dir, "state"), Offline: true}
	testattack.Isolate(&config)
	s, err := service.Open(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	_, _, err = s.PutDevice(t.Context(), "test", identity.Entry{
		MAC: acl.MAC{2, 0, 0, 0, 0, 1}, Name: "hall camera", Addresses: []netip.Addr{netip.MustParseAddr("10.20.4.11")}, Labels: map[string]string{"building": "Library"},
	})
	must(t, err)
	return attack{consoleOf(t, s, nil), testattack.Protect(t, s, 1, "10.20.1.0/24"), testattack.Filter(t, s), testattack.Silence(t, s, 1, "10.20.4.11/32")}
}

func TestMitigationPages(t *testing.T) {
	t.Parallel()
	a := newAttack(t)
	const buttons = `action="/dots/`
	for path, text := range map[string]string{
		"/dots": "udp port 53 to 10.20.1.0/24", "/dots/mitigations/" + a.providers: "<img src=x>", "/dots/acls": "<img src=x>",
		"/dots/acls/" + a.acl: "udp from 192.0.2.0/24 port 123", attackerPath: "traffic from 10.20.4.11/32 to 203.0.113.9/32", "/": "1 call-home request",
	} {
		page := a.get(t, "gus", path).want(t, http.StatusOK, text, "!"+buttons, "!\u202e")
		if strings.Contains(page.body, "<img src=x") {
			t.Errorf("%s has a customer's text as markup", path)
		}
	}
	a.get(t, "lena", attackerPath).want(t, http.StatusOK, "waits for approval", "!"+buttons, `!href="/dots"`)
	a.get(t, "lena", "/dots/mitigations/"+a.customers).want(t, http.StatusNotFound)
	a.post(t, "lena", "/dots/approve", "id", a.providers).want(t, http.StatusForbidden)

	for i := range requestsOnPage {
		testattack.Protect(t, a.service, uint32(2+i), fmt.Sprintf("10.20.9.%d/32", i))
	}
	// What waits comes first, though fifty are newer.
	first := a.get(t, "otto", "/dots").want(t, http.StatusOK, "1 to 50 of 52", a.providers)
	if rows := strings.Count(first.body, `href="/dots/mitigations/`); rows != requestsOnPage {
		t.Errorf("the first page has %d rows", rows)
	}
	a.get(t, "otto", "/dots?q=10.20.1.0").want(t, http.StatusOK, a.customers, "!"+a.providers)
	a.get(t, "otto", "/dots?show=waiting&page=9").want(t, http.StatusOK, a.providers, "!10.20.9.")

	done := a.post(t, "otto", "/dots/end", "id", a.customers, "reason", "<b>wrong", "next", "//elsewhere.example/").want(t, http.StatusSeeOther)
	if to := done.header.Get("Location"); to != "/" {
		t.Errorf("a decision leads to %q", to)
	}
	a.get(t, "otto", "/dots/mitigations/"+a.customers).want(t, http.StatusOK, "Withdrawn by an operator: <b>wrong", "!"+buttons)
	a.post(t, "otto", "/dots/approve", "id", a.customers).want(t, http.StatusConflict, "Nothing was decided")
	a.post(t, "otto", "/dots/end", "id", a.acl).want(t, http.StatusSeeOther)
	a.get(t, "otto", "/dots/acls").want(t, http.StatusOK, "No ACLs")
}

func TestAThingsPageShowsAllThatAnApprovalBlocks(t *testing.T) {
	t.Parallel()
	a := newAttack(t)
	_, _, err := a.service.PutDevice(t.Context(), "test", identity.Entry{MAC: acl.MAC{2, 0, 0, 0, 0, 2}, Addresses: []netip.Addr{netip.MustParseAddr("10.20.4.12")}})
	must(t, err)
	testattack.Silence(t, a.service, 2, "10.20.4.0/24")
	a.get(t, "otto", attackerPath).want(t, http.StatusOK, "from 10.20.4.11/32, 10.20.4.12/32 to")
	a.get(t, "lena", attackerPath).want(t, http.StatusOK, "from 10.20.4.11/32 to", "!10.20.4.12")
}

func TestCountersAreShown(t *testing.T) {
	pages, err := loadPages()
	must(t, err)
	row := mitigationRow{Mitigation: gate.Mitigation{DroppedPackets: new(uint64(1234)), DroppedBytes: new(uint64(0))}}
	for name, data := range map[string]any{
		"mitigation": row, "mitigations": mitigationsPage{Rows: []mitigationRow{row}},
		"acl": aclPage{ACL: gate.ACL{Entries: []gate.ACLEntry{{MatchedPackets: row.DroppedPackets, DroppedPackets: row.DroppedBytes}}}},
	} {
		var out strings.Builder
		must(t, pages[name].ExecuteTemplate(&out, "main", page{Data: data, Form: &form{}}))
		if !strings.Contains(out.String(), ">1,234") {
			t.Errorf("%s has no count: %s", name, &out)
		}
	}
}

func TestNoMitigationsWhileDOTSIsOff(t *testing.T) {
	t.Parallel()
	f := newEmptyFixture(t)
	f.get(t, "ada", "/").want(t, http.StatusOK, "!Mitigations")
	f.get(t, "ada", "/dots").want(t, http.StatusNotFound, "DOTS is off")
}

func (a attack) browse(t *testing.T, b *testbrowser.Browser) {
	// The last page would go on asking its own service for updates.
	b.Open("about:blank")
	b.Heard()
	a.step(t, b, "approve a call-home request", func(*testing.T) {
		a.signIn(b, "otto")
		b.Follow("#decisions [href='/dots?show=waiting']")
		b.Follow("nav [href='/dots']")
		b.See("#standings", "is failing")
		b.Look("mitigations")
		for name, path := range map[string]string{"mitigation": "/dots/mitigations/" + a.providers, "acls": "/dots/acls", "acl": "/dots/acls/" + a.acl} {
			b.Open(a.URL + path)
			b.Look(name)
		}
		b.Open(a.URL + attackerPath)
		b.Look("blocked-thing")
		b.Scripts(false)
		b.Follow("#thing-blocks [formaction='/dots/approve']")
		b.Scripts(true)
		b.See("#flash", "Approved the request")
		b.See("#thing-events", "was approved")
	})
}

func TestWhyNamesTheDOTSRulesThatFit(t *testing.T) {
	t.Parallel()
	a := newAttack(t)
	ask := func(user, peer, port string) string {
		return a.get(t, user, attackerPath+"/why?protocol=udp&peer="+peer+"&port="+port).want(t, http.StatusOK).body
	}
	want := func(page string, texts ...string) {
		t.Helper()
		for _, text := range texts {
			if text, absent := strings.CutPrefix(text, "!"); strings.Contains(page, text) == absent {
				t.Errorf("%q is to be absent: %t, in %s", text, absent, page)
			}
		}
	}
	const unread = "that you may not read can also drop it"
	want(ask("otto", "10.20.1.5", "53"), "/dots/mitigations/"+a.customers, "may drop this packet", "Apart from DOTS", "!"+unread, "!"+a.acl)
	want(ask("otto", "10.20.1.5", "54"), "!DOTS")
	want(ask("lena", "10.20.1.5", "53"), unread, "!"+a.customers)

	want(ask("otto", "203.0.113.9", "80"), "!DOTS")
	a.post(t, "otto", "/dots/approve", "id", a.providers).want(t, http.StatusSeeOther)
	want(ask("lena", "203.0.113.9", "80"), "/dots/mitigations/"+a.providers)

	_, _, err := a.service.PutDevice(t.Context(), "test", identity.Entry{
		MAC: acl.MAC{2, 0, 0, 0, 0, 1}, Addresses: []netip.Addr{netip.MustParseAddr("10.20.1.11")}, Labels: map[string]string{"building": "Library"},
	})
	must(t, err)
	want(ask("otto", "192.0.2.7", "123"), "/dots/acls/"+a.acl, "may drop the replies")
	want(ask("lena", "192.0.2.7", "123"), unread, "!"+a.acl)
}
