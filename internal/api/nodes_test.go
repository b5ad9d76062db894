package api_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/testenv"
)

const (
	lampModel = "/api/v1/model?mud_url=" + apitest.LampURL
	theLamp   = `{"mud_url": "` + apitest.LampURL + `"}`
	denyHTTPS = `{"action": "deny", "services": ["tcp/443"], "peers": ["any"], "for": ["all"]}`
	permit    = `"verdict":"permit"`
	deny      = `"verdict":"deny"`
)

func toHost(hostAndPort string) string {
	return "/api/v1/explain?protocol=tcp&source=10.20.4.11&destination=" + hostAndPort
}

func (n *node) want(t *testing.T, path, text string) {
	t.Helper()
	want(t, n.Rig, "GET", path, "", http.StatusOK, text)
}

func (n *node) roll(t *testing.T) (all []string) {
	for _, one := range get[wire.Nodes](t, n.Rig, "/api/v1/nodes").Nodes {
		all = append(all, fmt.Sprintf("%s leader=%t up=%t self=%t same=%t", one.Name, one.Leader, one.Up, one.Self, one.SameSite))
	}
	return all
}

func (n *node) awaitRoll(t *testing.T, nodes ...string) {
	if t.Helper(); !testenv.Eventually(func() bool { return slices.Equal(n.roll(t), nodes) }) {
		t.Fatalf("got %q, want %q", n.roll(t), nodes)
	}
}

// browser is signed in to the console. It knows all nodes by one name, as behind a load balancer.
type browser struct {
	t *testing.T
	http.Client
}

func signIn(t *testing.T, at *node, token string) *browser {
	jar, _ := cookiejar.New(nil)
	b := &browser{t, http.Client{Jar: jar}}
	b.want(at, "/login", url.Values{"token": {token}}, http.StatusOK, "Sign out")
	return b
}

// want posts the form, unless it is nil.
func (b *browser) want(at *node, path string, form url.Values, status int, text string) {
	b.t.Helper()
	method := http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	request := at.Request(method, path, form.Encode())
	request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Sec-Fetch-Site": {"same-origin"}}
	request.Host = "127.0.0.1"
	response, err := b.Do(request)
	if err != nil {
		b.t.Fatal(err)
	}
	defer response.Body.Close()
	if page, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(page), text) {
		b.t.Errorf("%s %s: want %d with %q, got %d %.3000s", method, path, status, text, response.StatusCode, page)
	}
}

// outOn signs out and keeps the cookie, as a thief would.
func (b *browser) outOn(at *node) {
	home := &url.URL{Scheme: "http", Host: "127.0.0.1"}
	cookies := b.Jar.Cookies(home)
	b.want(at, "/logout", url.Values{}, http.StatusOK, `name="token"`)
	b.Jar.SetCookies(home, cookies)
}

func TestAWriteOnOneNodeShowsAtOnceOnTheOther(t *testing.T) {
	a, b := startNodes(t, "")
	b.AddLamp()
	if stats := b.Service.Stats(); stats.Files.Refreshes > 0 || stats.Nodes.Leader {
		t.Errorf("the follower fetched: %+v", stats)
	}
	a.WriteModel(apitest.LampURL, 443, 22)
	// A reload on the follower makes the leader look again.
	b.Reload()
	b.Await(lampModel, `"waiting":{`)
	const https, ssh = "203.0.113.5:443", "203.0.113.5:22"
	for i, step := range []struct{ method, path, body, read, text string }{
		{"POST", "/api/v1/model/approve", theLamp, toHost(ssh), permit},
		{"POST", "/api/v1/model/rollback", theLamp, toHost(ssh), deny},
		{"PUT", "/api/v1/site-rules/r", denyHTTPS, toHost(https), deny},
		{"DELETE", "/api/v1/site-rules/r", "", toHost(https), permit},
		{"PUT", "/api/v1/controller", `{"uri": "https://a.example/c", "addresses": ["10.20.1.5"]}`, "/restconf/data/mudroom:controllers", "10.20.1.5"},
		{"PUT", lamp, `{"labels": {"building": "Gym"}}`, lamp, `"building":"Gym"`},
		{"POST", lamp + "/quarantine", "", lamp, `"state":"quarantined"`},
		{"POST", lamp + "/release", "", lamp, `"state":"enforced"`},
	} {
		writer, reader := []*node{b, a}[i%2], []*node{a, b}[i%2]
		writer.Must(step.method, step.path, step.body)
		reader.want(t, step.read, step.text)
	}
	a.WriteModel(apitest.LampURL, 443, 23)
	a.Reload()
	b.Await(lampModel, `"waiting":{`)
	b.Must("POST", "/api/v1/model/reject", theLamp)
	want(t, a.Rig, "POST", "/api/v1/model/approve", theLamp, http.StatusConflict, "no version waits")
}

func TestUsersAndLoginsHoldOnEveryNode(t *testing.T) {
	a, b := startNodes(t, "")
	gus := a.AddUser("gus", "guest")
	gus.URL = b.URL
	want(t, gus, "GET", "/api/v1/nodes", "", http.StatusOK, `"name":"a"`)
	a.Must("PUT", "/api/v1/users/gus", `{"groups": []}`)
	want(t, gus, "GET", "/api/v1/nodes", "", http.StatusForbidden, "gus may not")

	a.Must("PUT", "/api/v1/users/gus", `{"groups": ["guest"]}`)
	his := signIn(t, a, gus.Token)
	his.want(b, "/", nil, http.StatusOK, "<bdi>gus</bdi>")
	a.Must("DELETE", "/api/v1/users/gus/tokens/"+get[wire.User](t, a.Rig, "/api/v1/users/gus").Tokens[0].ID, "")
	want(t, gus, "GET", "/api/v1/whoami", "", http.StatusUnauthorized, "wrong")
	his.want(b, "/", nil, http.StatusOK, `name="token"`)

	admins := signIn(t, b, b.Token)
	admins.want(a, "/", nil, http.StatusOK, "<h2>Nodes</h2>")
	admins.outOn(a)
	admins.want(b, "/", nil, http.StatusOK, `name="token"`)

	// A node with a token of its own neither takes nor ends the other's logins.
	admins = signIn(t, a, a.Token)
	b.Stop()
	b.Write("state/"+wire.TokenFile, "THE-TOKEN-OF-ONE-NODE")
	b.Serve(api.Config{})
	signIn(t, b, b.Token)
	admins.want(a, "/", nil, http.StatusOK, "Sign out")
	admins.want(b, "/", nil, http.StatusOK, `name="token"`)
}

func TestOnlyOneOfTwoNodesCreatesARule(t *testing.T) {
	a, b := startNodes(t, "")
	for round := range 10 {
		var statuses [2]int
		var both sync.WaitGroup
		for i, n := range []*node{a, b} {
			both.Go(func() {
				statuses[i], _ = n.Call("PUT", fmt.Sprint("/api/v1/site-rules/r", round), strings.Replace(denyHTTPS, "443", fmt.Sprint(1+i), 1))
			})
		}
		both.Wait()
		if statuses[0]+statuses[1] != http.StatusOK+http.StatusCreated {
			t.Errorf("got %v", statuses)
		}
	}
	b.want(t, "/api/v1/site-rules", a.Must("GET", "/api/v1/site-rules", ""))
}

func TestACutOffNodeReadsFromMemoryAndRefusesWrites(t *testing.T) {
	a, b := startNodes(t, "")
	a.AddLamp()
	a.Must("PUT", "/api/v1/site-rules/r", denyHTTPS)
	gus, admins := a.AddUser("gus", "guest"), signIn(t, a, a.Token)
	before := a.Must("GET", lamp, "") + a.Must("GET", "/api/v1/site-rules", "")
	gone := signIn(t, a, a.Token)
	gone.outOn(b)
	a.Must("GET", lamp, "")
	a.link.Hang()
	a.awaitContact(t, false)
	gone.want(a, "/", nil, http.StatusServiceUnavailable, "logins is not available")

	const refusal = "nothing was changed"
	for _, write := range [][3]string{
		{"POST", lamp + "/quarantine"}, {"DELETE", lamp}, {"PUT", lamp, `{"name": "x"}`}, {"POST", "/api/v1/model/rollback", theLamp},
		{"DELETE", "/api/v1/site-rules/r"}, {"PUT", "/api/v1/site-rules/r", denyHTTPS}, {"DELETE", "/api/v1/users/gus"}, {"POST", "/api/v1/rollout/stop"},
	} {
		want(t, a.Rig, write[0], write[1], write[2], http.StatusServiceUnavailable, refusal)
	}
	if status, body := askRESTCONF(t, a, "DELETE", "/restconf/data/mudroom:site-rules/rule=r"); status != http.StatusServiceUnavailable || !strings.Contains(body, refusal) {
		t.Errorf("RESTCONF: %d %s", status, body)
	}
	admins.want(a, "/things/quarantine", url.Values{"mac": {apitest.LampMAC}}, http.StatusServiceUnavailable, "othing was changed")
	want(t, gus, "DELETE", lamp, "", http.StatusForbidden, "gus may not")
	if after := a.Must("GET", lamp, "") + a.Must("GET", "/api/v1/site-rules", ""); after != before {
		t.Errorf("got %s, want %s", after, before)
	}
	for path, text := range map[string]string{
		"/readyz": "ready", "/api/v1/status": "unavailable", "/api/v1/nodes": `"database_up":false`, "/metrics": "mudroom_database_up 0",
		lampModel: "sha256", "/api/v1/audit": apitest.LampMAC, toHost("203.0.113.5:443"): deny, "/restconf/data": apitest.LampMAC,
	} {
		a.want(t, path, text)
	}
	want(t, a.Rig, "GET", "/readyz?writable", "", http.StatusServiceUnavailable, "not ready")
	want(t, a.Rig, "GET", "/api/v1/events", "", http.StatusServiceUnavailable, "unavailable")
	for _, page := range []string{"/", "/things", "/things/" + apitest.LampMAC, "/models", "/model?url=" + apitest.LampURL, "/approvals", "/access", "/rules", "/switches", "/audit"} {
		admins.want(a, page, nil, http.StatusOK, "cut off from the database")
	}

	b.awaitLead(t)
	b.Must("DELETE", "/api/v1/site-rules/r", "")
	b.Must("DELETE", "/api/v1/users/gus", "")
	b.WriteModel(apitest.LampURL, 443, 22)
	b.Reload()
	b.Await(lampModel, `"waiting":{`)
	a.link.Mend()
	a.awaitContact(t, true)
	a.want(t, toHost("203.0.113.5:443"), permit)
	want(t, gus, "GET", lamp, "", http.StatusUnauthorized, "wrong")
	a.Must("POST", "/api/v1/model/approve", theLamp)
	b.want(t, toHost("203.0.113.5:22"), permit)
	a.awaitRoll(t, "a leader=false up=true self=true same=true", "b leader=true up=true self=false same=true")
}

func askRESTCONF(t *testing.T, n *node, method, path string) (status int, body string) {
	response, err := http.DefaultClient.Do(n.Request(method, path, ""))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

func TestWebhooksComeFromTheLeaderAndGoOn(t *testing.T) {
	var mu sync.Mutex
	var rules []string
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var e wire.Event
		if err := json.NewDecoder(r.Body).Decode(&e); err != nil {
			t.Error(err)
		}
		mu.Lock()
		defer mu.Unlock()
		rules = append(rules, e.Details["id"])
	}))
	t.Cleanup(receiver.Close)
	a, b := startNodes(t, "webhooks: [{url: "+receiver.URL+", secret-file: hook.secret, kinds: [site-rule.added]}]\n")
	b.Must("PUT", "/api/v1/site-rules/one", denyHTTPS)
	a.Must("PUT", "/api/v1/site-rules/two", denyHTTPS)
	a.Await("/metrics", "mudroom_webhook_deliveries_total 2")
	a.Stop()
	b.Must("PUT", "/api/v1/site-rules/three", denyHTTPS)
	b.want(t, "/metrics", "mudroom_webhook_deliveries_total 0")
	a.stop(t)
	b.Await("/metrics", "mudroom_webhook_deliveries_total 1")
	mu.Lock()
	defer mu.Unlock()
	// A delivery that a change of leader cuts short is repeated.
	if !slices.Equal(slices.Compact(slices.Clone(rules)), []string{"one", "two", "three"}) {
		t.Errorf("got %q", rules)
	}
}

func TestNodesShowWhoLeadsAndWhoseSiteDiffers(t *testing.T) {
	a, b := startNodes(t, "")
	b.WriteSite("# A comment makes no difference.\r\n")
	b.Reload()
	b.awaitRoll(t, "a leader=true up=true self=false same=true", "b leader=false up=true self=true same=true")
	b.WriteSite("mode: monitor\n")
	b.Reload()
	a.awaitRoll(t, "a leader=true up=true self=true same=true", "b leader=false up=true self=false same=false")
	for _, series := range []string{"mudroom_node_leader 1", "mudroom_nodes_site_differs 1", `mudroom_nodes{state="up"} 2`, "mudroom_node_lag_seconds"} {
		a.Await("/metrics", series)
	}
	signIn(t, a, a.Token).want(a, "/", nil, http.StatusOK, "other site files")
	a.want(t, "/restconf/data/mudroom:status/node=b", `"leader"`)
	a.want(t, "/api/v1/openapi.json", `"/api/v1/nodes"`)
	a.stop(t)
	b.awaitRoll(t, "a leader=false up=false self=false same=false", "b leader=true up=true self=true same=true")
}

func TestRulesCanHideANodeOrItsParts(t *testing.T) {
	a, _ := startNodes(t, "")
	a.Await("/api/v1/nodes", `"name":"b"`)
	as := setRules(a.Rig, rule("deny", "read", "/mudroom:status/node[name='b']")+","+rule("deny", "read", "/mudroom:status/node/version"))
	if nodes := get[wire.Nodes](t, as, "/api/v1/nodes").Nodes; len(nodes) != 1 || nodes[0].Name != "a" || nodes[0].Version != "" {
		t.Errorf("got %+v", nodes)
	}
}
