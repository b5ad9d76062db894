package data_test

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestRegistration(t *testing.T) {
	r := start(t)
	c := r.as("SOC")
	c.want("GET "+client, 404)
	c.refused("POST "+client+" "+aliases(webAlias), 404, "not registered")
	c.refused(`POST  {"ietf-dots-data-channel:dots-client":[{"cdid":"d"}]}`, 400, "missing-attribute")
	two := `"dots-client":[{"cuid":"a"},{"cuid":"b"}]`
	c.refused(`POST  {"ietf-dots-data-channel:`+two[1:]+`}`, 400)
	c.refused(`PUT  {"ietf-dots-data-channel:dots-data":{`+two+`}}`, 400, "several clients")
	c.refused(`PATCH  {"ietf-dots-data-channel:dots-data":{`+two+`}}`, 400, "several clients")
	c.refused(`POST  {"ietf-dots-data-channel:dots-client":[`, 400, "malformed-message")
	c.refused("POST  "+registration(strings.Repeat("x", 1<<20)), 413, "too-big")

	location := c.want("POST  "+registration("a/b c"), 201).header.Get("Location")
	c.want("GET "+strings.TrimPrefix(location, r.url+top), 200, `"cuid":"a/b c"`)
	c.want("PUT "+client+" "+registration("c1"), 201)
	c.want("PUT "+client+" "+registration("c1"), 204)
	c.refused("POST  "+registration("c1"), 409, "resource-denied")
	c.want("POST  "+registration("c3"), 201)
	c.refused("POST  "+registration("c4"), 409, "resource-denied")

	c.want("POST "+client+" "+aliases(webAlias), 201)
	c.want("POST "+client+" "+acls(acl("a", immediate, ace("e", toCampus, drop))), 201)
	c.want("POST "+client+` {"ietf-dots-mapping:vendor-mapping":`+mapping+`}`, 201)
	r.awaitOrders(1)
	c.want("DELETE "+client, 204)
	r.awaitOrders(0)
	c.want("DELETE "+client, 404)
	c.want("POST  "+registration("c1"), 201)
	c.want("GET "+client, 200, "!web", "!aces", "!flood")
}

func TestCustomersAreKeptApart(t *testing.T) {
	r := start(t)
	soc, rival := r.registered("soc"), r.as("rival")
	soc.want("POST "+client+" "+acls(acl("a", immediate, ace("e", toCampus, drop))), 201)
	before := soc.call("GET ?content=config").body
	rival.want("GET", 200, "!c1")
	for _, line := range []string{
		"GET " + client, "GET " + client + "/acls/acl=a", "DELETE " + client, "DELETE " + client + "/acls/acl=a", "POST " + client + " " + aliases(webAlias),
	} {
		rival.want(line, 404)
	}
	rival.want("POST  "+registration("c1"), 409, "resource-denied")
	rival.want("PUT "+client+` {"ietf-dots-data-channel:dots-client":[{"cuid":"c1","ietf-dots-mapping:vendor-mapping":`+mapping+`}]}`, 409)
	rival.want("DELETE", 204)
	for _, stranger := range []caller{r.as("stranger"), r.as("")} {
		stranger.want("GET /capabilities", 403, "access-denied")
		stranger.want("DELETE "+client, 403, "access-denied")
	}
	soc.want("GET ?content=config", 200, before)

	without := settings()
	without.Customers = without.Customers[1:]
	r.registry.Reload(without)
	soc.want("GET", 403, "access-denied")
}

func TestACLThatContradictsAnotherClients(t *testing.T) {
	c := start(t).registered("soc")
	c.want("POST "+client+" "+acls(acl("a", immediate, ace("e", toCampus, drop))), 201)
	c.want("POST  "+registration("c2"), 201)
	c.refused("POST /dots-client=c2 "+acls(acl("a", immediate, ace("e", toCampus, accept))), 409, "resource-denied")
	c.want("POST /dots-client=c2 "+acls(acl("a", immediate, ace("e", toCampus, drop))), 201)
}

func TestOnlyAGatewayHasACDID(t *testing.T) {
	r := start(t)
	with := func(cuid string) string {
		return "PUT /dots-client=" + cuid + ` {"ietf-dots-data-channel:dots-client":[{"cuid":"` + cuid + `","cdid":"domain"}]}`
	}
	soc, gateway := r.as("soc"), r.as("gateway")
	soc.want(with("s1"), 201)
	soc.want("GET /dots-client=s1", 200, "!cdid")
	gateway.refused("POST "+client+" "+aliases(webAlias), 403, "access-denied")
	gateway.want(with("c1"), 201)
	gateway.refused(strings.Replace(with("c1"), "domain", "other", 1), 409, "resource-denied")
	gateway.want("POST "+client+" "+aliases(webAlias), 201)
	gateway.want("GET "+client, 200, `"cdid":"domain"`, "web")
}

func TestRateOfRequests(t *testing.T) {
	c := start(t).as("slow")
	for range 100 {
		if got := c.call("GET /capabilities"); got.status != 200 {
			if got.status != 429 || got.header.Get("Retry-After") != "1" {
				t.Errorf("past the rate, the answer is %v", got)
			}
			return
		}
	}
	t.Error("100 requests at one moment were all answered")
}

func TestAliases(t *testing.T) {
	r := start(t)
	c := r.registered("soc")
	const full = `{"name":"all","target-fqdn":["www.campus.example"],"target-port-range":[{"lower-port":0},{"lower-port":80,"upper-port":88}],` +
		`"target-prefix":["2001:db8::1/128"],"target-protocol":[6,17],"target-uri":["https://www.campus.example/"]}`
	c.want("POST "+client+" "+aliases(full, webAlias), 201)
	c.want("GET "+client+"/aliases/alias=all?content=config", 200, full)
	addresses, err := r.registry.Expand(t.Context(), dots.Client{Party: dots.Party{Name: "soc"}, CUID: "c1"}, dots.Target{Aliases: []string{"all"}})
	if got := fmt.Sprint(addresses, err); got != "[198.51.100.80/32 2001:db8::1/128] <nil>" {
		t.Errorf("on the signal channel the alias stands for %s", got)
	}
	for members, tag := range map[string]string{
		`"target-protocol":[6]`:              "missing-attribute",
		`"target-prefix":["203.0.113.0/24"]`: "invalid-value",
		`"target-prefix":["224.0.0.1/32"]`:   "invalid-value",
		`"target-fqdn":["other.example"]`:    "invalid-value",
		`"target-uri":["http://x.example/"]`: "invalid-value",
		`"target-ip":["198.51.100.1"]`:       "unknown-element",
		`"target-prefix":["1.1.2.0/24"],"target-port-range":[{"lower-port":2,"upper-port":1}]`: "invalid-value",
	} {
		c.refused("POST "+client+" "+aliases(`{"name":"bad",`+members+`}`), 400, tag)
	}
	c.refused("POST "+client+" "+aliases(webAlias), 409, "resource-denied")
	c.refused("POST "+client+" "+aliases(strings.Replace(webAlias, "web", "3", 1), strings.Replace(webAlias, "web", "4", 1)), 409, "resource-denied")
	c.want("DELETE "+client+"/aliases/alias=all", 204)
	c.want("DELETE "+client+"/aliases/alias=all", 404)
	c.want("GET "+client+"/aliases/alias=all", 404)
	c.want("GET "+client+"/aliases", 200, "198.51.100.80/32")
}

func TestOnlyWhatIsSentIsRenewed(t *testing.T) {
	r := start(t)
	c := r.registered("soc")
	c.want("POST "+client+" "+aliases(webAlias), 201)
	c.want("POST "+client+" "+acls(acl("kept", immediate, ace("e", toCampus, drop)), acl("left", immediate, ace("e", toCampus, drop))), 201)
	c.want("GET "+client+"/aliases/alias=web", 200, `"pending-lifetime":10080`)
	r.awaitOrders(2)
	r.minutes.Store(10000)
	kept := client + "/acls/acl=kept"
	c.want("PUT "+kept+" "+c.call("GET "+kept+"?content=config").body, 204)
	c.want("GET "+kept+"?content=non-config", 200, `"pending-lifetime":10080`, "!activation-type")
	c.want("GET "+client+"/acls/acl=left", 200, `"pending-lifetime":80`)
	c.want("GET "+client+"/aliases/alias=web", 200, `"pending-lifetime":80`)
	r.minutes.Store(10081)
	r.awaitOrders(1)
	c.want("GET "+client, 200, "kept", "!left", "!web")
}

func TestOrderOfACLsAndEntries(t *testing.T) {
	r := start(t)
	c := r.registered("soc")
	named := func(name string) string { return acl(name, immediate, ace(name+"1", toCampus, drop)) }
	point := func(path string) string {
		return "&point=" + url.QueryEscape("/ietf-dots-data-channel:dots-data"+client+path)
	}
	c.want("POST "+client+" "+acls(named("d")), 201)
	c.want("POST "+client+"?insert=first "+acls(named("a"), named("c")), 201)
	c.want("PUT "+client+"/acls/acl=b?insert=after"+point("/acls/acl=a")+" "+acls(named("b")), 201)
	c.want("POST "+client+`/acls {"ietf-dots-data-channel:acl":[`+named("e")+`]}`, 201)
	c.want("PUT "+client+"/acls/acl=c "+acls(named("c")), 204)
	c.want("POST "+client+"/acls/acl=c/aces?insert=before"+point("/acls/acl=c/aces/ace=c1")+` {"ietf-dots-data-channel:ace":[`+ace("c0", toCampus, accept)+`]}`, 201)
	c.refused("POST "+client+"?insert=after"+point("/acls/acl=none")+" "+acls(named("f")), 400)
	c.want("DELETE "+client+"/acls/acl=d", 204)
	const want = "[a1 b1 c0 c1 e1]"
	names := func(text string) string {
		return fmt.Sprint(regexp.MustCompile(`\b[a-e][01]\b`).FindAllString(text, -1))
	}
	if got := names(c.call("GET " + client + "/acls").body); got != want {
		t.Errorf("the entries read back as %s, want %s", got, want)
	}
	testenv.Await(t, want+" in the blocker", func() bool {
		var held string
		for _, order := range r.full.held() {
			for _, rule := range order.Rules {
				held += " " + rule.Name
			}
		}
		return names(held) == want
	})
}

func TestActivationAndCounters(t *testing.T) {
	r := start(t)
	c := r.registered("soc")
	c.want("POST "+client+" "+acls(acl("off", `"activation-type":"deactivate",`, ace("e", "", drop)), acl("later", "", ace("e", toCampus, drop), ace("f", "", drop))), 201)
	c.want("GET "+client+"/acls/acl=later", 200, "activate-when-mitigating", "!statistics")
	mitigate(t, r, "1", 1)
	r.awaitOrders(2)
	testenv.Await(t, "counters", func() bool {
		return strings.Contains(c.call("GET "+client+"/acls/acl=later/aces/ace=f").body, `"statistics":{"matched-octets":"200","matched-packets":"2"}`)
	})
	c.want("GET "+client+"/acls/acl=off", 200, "!statistics")
	mitigate(t, r, "1", 2, dots.Control{ACL: "off", Activation: dots.WhenMitigating})
	c.want("GET "+client+"/acls/acl=off", 200, "activate-when-mitigating")
	r.awaitOrders(3)
	c.want("PATCH "+client+`/acls/acl=later {"ietf-dots-data-channel:acl":[{"name":"later","activation-type":"deactivate"}]}`, 204)
	r.awaitOrders(2)
	c.refused("PUT "+client+`/acls/acl=later/activation-type {"ietf-dots-data-channel:activation-type":"immediate"}`, 400, "missing-attribute")
}

func TestVendorMappings(t *testing.T) {
	c := start(t).registered("soc")
	const own, name = client + "/ietf-dots-mapping:vendor-mapping", ` {"ietf-dots-mapping:vendor-mapping":`
	c.want("GET /ietf-dots-mapping:vendor-mapping", 200, "attack-description")
	c.want("GET /ietf-dots-mapping:vendor-mapping?depth=3", 200, "last-updated", "!attack-description")
	c.refused("PUT /ietf-dots-mapping:vendor-mapping"+name+mapping+"}", 405)
	c.want("POST "+client+name+mapping+"}", 201)
	c.refused("POST "+client+name+mapping+"}", 409)
	c.want("PUT "+own+"/vendor=32473"+name+strings.Replace(mapping, `"7"`, `"8","description-lang":"de-CH-1996"`, 1)+"}", 204)
	c.want("POST "+client+" "+aliases(webAlias), 201)
	c.want("GET "+own, 200, `"last-updated":"8"`, "de-CH-1996", `{"attack-id":1,"attack-description":"flood"}`)
	c.refused("PUT "+own+name+strings.Replace(mapping, `"last-updated":"7",`, "", 1)+"}", 400, "missing-attribute")
	c.refused("PUT "+own+name+strings.Replace(mapping, `"7"`, `"7","description-lang":"en_US"`, 1)+"}", 400, "language tag")
	// The Registry refuses the alias after the mapping has been stored.
	c.refused("PUT "+client+` {"ietf-dots-data-channel:dots-client":[{"cuid":"c1","ietf-dots-mapping:vendor-mapping":`+mapping+
		`,"aliases":{"alias":[{"name":"a","target-prefix":["203.0.113.0/24"]}]}}]}`, 400)
	c.want("DELETE "+own, 204)
	c.want("GET "+client, 200, "!flood", "web")
	c.want(`POST  {"ietf-dots-data-channel:dots-client":[{"cuid":"c2","ietf-dots-mapping:vendor-mapping":`+mapping+`}]}`, 201)
	c.want("GET /dots-client=c2", 200, "flood", "en-US")
}

func TestTwoNodesLoseNoEdit(t *testing.T) {
	shared := storetest.Postgres(t)
	first := startOn(t, storetest.Open(t, shared)).registered("soc")
	shared.Dir = t.TempDir()
	second := startOn(t, storetest.Open(t, shared)).as("soc")
	first.want("POST "+client+" "+acls(acl("a", "", ace("e", "", drop))), 201)
	var adding sync.WaitGroup
	for node, c := range []caller{first, second} {
		adding.Go(func() {
			for i := range 8 {
				post := "POST " + client + `/acls/acl=a/aces {"ietf-dots-data-channel:ace":[` + ace(fmt.Sprint("n", node, i), "", drop) + `]}`
				got := c.call(post)
				for strings.Contains(got.body, `"in-use"`) {
					got = c.call(post)
				}
				if got.status != 201 {
					t.Errorf("node %d answers %d %s", node, got.status, got.body)
				}
			}
		})
	}
	adding.Wait()
	for _, c := range []caller{first, second} {
		if got := c.call("GET " + client + "/acls").body; strings.Count(got, "forwarding") != 17 {
			t.Errorf("want 17 entries in %s", got)
		}
	}
}
