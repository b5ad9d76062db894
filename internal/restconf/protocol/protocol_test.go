package protocol_test

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

const shop = `module shop {
  namespace "urn:example:shop"; prefix s; revision 2026-01-01;
  container shop {
    leaf open { type boolean; default true; }
    list item {
      key "kind name"; ordered-by user;
      leaf kind { type string { pattern "[a-z]+"; } }
      leaf name { type string { length "1..20"; } }
      leaf price { type uint8 { range "1..99"; } mandatory true; }
      leaf serial { type int64; }
      leaf sold { type uint32; config false; }
      leaf-list tag { type string; }
      choice size { leaf litres { type uint8; } leaf grams { type uint8; } }
    }
  }
  rpc echo { input { leaf word { type string; mandatory true; } } output { leaf word { type string; } } }
  rpc ring;
}`

// memory is a Session that refuses what matches deny, as "ACCESS PATH".
type memory struct {
	server  *protocol.Server
	shop    *yangdata.Node
	deny    *regexp.Regexp
	refused int
	// as, if set, is the Session that serves.
	as protocol.Session
}

func (m *memory) MayRun(string, string) bool { return true }
func (m *memory) CountRefusedWrite()         { m.refused++ }
func (m *memory) Holds() bool                { return true }

func (m *memory) May(a protocol.Access, p yangdata.Path) bool {
	return m.deny == nil || !m.deny.MatchString(string(a)+" "+p.String())
}

func (m *memory) Read(_ context.Context, top *yangdata.Node, _ yangdata.Path) error {
	if m.shop != nil {
		top.Merge(m.shop)
	}
	for _, item := range top.Named("item") {
		item.Set("sold", "7")
	}
	return nil
}

func (m *memory) Write(_ context.Context, _, after *yangdata.Node) error {
	m.shop = after.Children[0]
	return nil
}

func (m *memory) Invoke(_ context.Context, _ string, input, output *yangdata.Node) error {
	if output != nil {
		output.Set("word", input.Get("word"))
	}
	return nil
}

func (m *memory) Subscribe(context.Context, *yangdata.Schema, protocol.Subscription) (protocol.Feed, error) {
	return func(context.Context, func(protocol.Notice) error) error { return nil }, nil
}

const (
	top   = "/data/shop:shop"
	milk  = top + "/item=food,milk"
	stock = `{"shop:shop":{"item":[{"kind":"food","name":"milk","price":2,"litres":1,"tag":["cold"]},{"kind":"tool","name":"a/b,c","price":9}]}}`
)

func open(tb testing.TB) *memory {
	tb.Helper()
	server, err := protocol.New(protocol.Config{
		Own: map[string]string{"shop": shop}, Log: slog.New(slog.DiscardHandler), Now: time.Now, Status: func(error) int { return 500 },
	})
	if err != nil {
		tb.Fatal(err)
	}
	m := &memory{server: server}
	m.want(tb, "PUT "+top+" "+stock, 204, "")
	return m
}

// call takes "METHOD PATH BODY", and headers as "Name: value".
func (m *memory) call(line string, headers ...string) *httptest.ResponseRecorder {
	words := append(strings.SplitN(line, " ", 3), "")
	r := httptest.NewRequestWithContext(context.Background(), words[0], protocol.Root+words[1], strings.NewReader(words[2]))
	r.Header.Set("Content-Type", "application/yang-data+json")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	w := httptest.NewRecorder()
	m.server.Serve(w, r, cmp.Or[protocol.Session](m.as, m))
	return w
}

func (m *memory) want(tb testing.TB, line string, status int, text string, headers ...string) http.Header {
	tb.Helper()
	w := m.call(line, headers...)
	if w.Code != status || !strings.Contains(w.Body.String(), text) || w.Header().Get("Cache-Control") == "" {
		tb.Errorf("%.200s %v: got %d %.500s, want %d with %s", line, headers, w.Code, w.Body, status, text)
	}
	return w.Header()
}

func TestReads(t *testing.T) {
	m := open(t)
	for path, text := range map[string]string{
		"":                                   `{"ietf-restconf:restconf":{"data":{},"operations":{},"yang-library-version":"2016-06-21"}}`,
		"/operations":                        `{"shop:echo":[null],"shop:ring":[null]}`,
		"/yang/shop.yang":                    "module shop",
		"/data?depth=2":                      `{"ietf-restconf:data":{"ietf-restconf-monitoring:restconf-state":{},"ietf-yang-library:modules-state":{},"shop:shop":{}}}`,
		"/data?fields=shop:shop/open":        `{"ietf-restconf:data":{"shop:shop":{"open":true}}}`,
		milk:                                 `{"shop:item":[{"kind":"food","name":"milk","litres":1,"price":2,"sold":7,"tag":["cold"]}]}`,
		milk + "?content=config":             `"price":2,"tag"`,
		milk + "?content=nonconfig":          `[{"kind":"food","name":"milk","sold":7}]`,
		milk + "/tag=cold":                   `{"shop:tag":["cold"]}`,
		milk + "/price":                      `{"shop:price":2}`,
		top + "/item=tool,a%2Fb%2Cc/price":   `9`,
		top + "/item?fields=price":           `{"shop:item":[{"kind":"food","name":"milk","price":2},{"kind":"tool"`,
		top + "?fields=item(price;tag);open": `"price":2,"tag":["cold"]},{"kind":"tool","name":"a/b,c","price":9}],"open":true}`,
		top + "?fields=item/price;item":      `"litres":1`,
		top + "?with-defaults=trim":          `"sold":7}]}}`,
		"/data/ietf-yang-library:modules-state/module=shop,2026-01-01": `"schema":"http://example.com/restconf/yang/shop.yang"`,
	} {
		m.want(t, "GET "+path, 200, text)
	}
	if w := m.call("HEAD " + milk); w.Code != 200 || w.Body.Len() > 0 || w.Header().Get("ETag") == "" {
		t.Errorf("HEAD: %+v", w)
	}
	if h := m.want(t, "OPTIONS "+milk, 200, ""); h.Get("Allow") != "GET, HEAD, PUT, PATCH, POST, DELETE, OPTIONS" || h.Get("Accept-Patch") == "" {
		t.Errorf("OPTIONS: %v", h)
	}
}

func TestRefusalsNameTheCauseAndChangeNothing(t *testing.T) {
	m := open(t)
	before := m.call("GET " + top).Body.String()
	item := func(members string) string {
		return "PATCH " + milk + ` {"shop:item":[{"kind":"food","name":"milk",` + members + `}]}`
	}
	for _, c := range []struct {
		line   string
		status int
		text   string
	}{
		{"GET /nothing", 404, "invalid-value"},
		{"GET /data/shop", 400, "write shop:shop"},
		{"GET " + top + "/itme", 400, "did you mean item"},
		{"GET " + top + "/item=food", 400, "has 2 keys"},
		{"GET " + top + "/item/price", 400, "needs its key"},
		{"GET " + top + "/item=FOOD,x", 400, "pattern"},
		{"GET " + top + "/item=food,tea", 404, "invalid-value"},
		{"GET /data/shop:echo", 400, "not data"},
		{"GET " + milk + "/sold?content=config", 404, ""},
		{"GET " + top + "?depth=0", 400, "65535"},
		{"GET " + top + "?depth=1&depth=2", 400, "more than once"},
		{"GET " + top + "?insert=first", 400, "not a query parameter"},
		{"GET " + top + "?content=x", 400, "nonconfig"},
		{"GET " + top + "?fields=item(price", 400, "not closed"},
		{"GET " + top + "?fields=open)", 400, "stray"},
		{"GET /operations/shop:echo", 405, "operation-not-supported"},
		{"GET /streams/NETCONF/json?stop-time=2020-01-01T00:00:00Z", 400, "needs a start-time"},
		{"GET /streams/NETCONF/json?start-time=2999-01-01T00:00:00+01:00", 400, "future"},
		{"DELETE /data", 405, ""},
		{"DELETE " + top + "/item", 405, ""},
		{"DELETE " + milk + "/name", 405, ""},
		{"DELETE " + milk + "/sold", 405, ""},
		{"DELETE " + milk + "/grams", 404, ""},
		{"DELETE " + milk + "/price", 400, "missing-element"},
		{"PUT " + milk, 400, "needs a body"},
		{"PUT " + milk + " {", 400, "malformed-message"},
		{"PUT " + milk + ` {"a":1,"b":2}`, 400, "one member"},
		{"PUT " + milk + " " + strings.Repeat(" ", 2<<20), 413, "too-big"},
		{"PUT " + milk + ` {"item":[]}`, 400, "shop:item"},
		{"PUT " + milk + ` {"shop:item":{}}`, 400, "must be an array"},
		{"PUT " + milk + ` {"shop:item":[]}`, 400, "must have one"},
		{"PUT " + milk + ` {"shop:item":[{"kind":"food"}]}`, 400, "lacks its key name"},
		{"PUT " + milk + ` {"shop:item":[{"kind":"food","name":"tea"}]}`, 400, "must be the same"},
		{"PUT " + top + `/item=food,tea/price {"shop:price":1}`, 404, ""},
		{"PATCH " + top + `/item=food,tea {"shop:item":[{"kind":"food","name":"tea","price":1}]}`, 404, ""},
		{item(`"price":100`), 400, `"error-path":"/shop:shop/item[kind='food'][name='milk']/price"`},
		{item(`"price":"1"`), 400, "must be a number"},
		{item(`"price":1.5`), 400, "whole number"},
		{item(`"serial":1`), 400, "must be a string"},
		{item(`"price":1,"shop:price":1`), 400, "twice"},
		{item(`"tag":["a","a"]`), 400, "twice"},
		{item(`"tag":["\u001b"]`), 400, "control character"},
		{item(`"sold":1`), 400, "not configuration"},
		{item(`"colour":1`), 400, "unknown-element"},
		{item(`"litres":1,"grams":1`), 400, "one choice"},
		{"POST " + milk + ` {"shop:tag":["cold"]}`, 409, "resource-denied"},
		{"POST " + milk + `?insert=first {"shop:tag":["x"]}`, 400, "user orders"},
		{"POST " + top + `?insert=after {"shop:item":[{"kind":"a","name":"a","price":1}]}`, 400, "need point"},
		{"POST " + top + `?insert=after&point=/shop:shop/item=no,no {"shop:item":[{"kind":"a","name":"a","price":1}]}`, 400, "no other entry"},
		{"POST /operations/shop:echo", 400, "must have word"},
		{`POST /operations/shop:ring {"shop:input":{}}`, 400, "no input"},
	} {
		m.want(t, c.line, c.status, c.text)
	}
	m.want(t, "PUT "+top+" <shop/>", 415, "Content-Type", "Content-Type: application/yang-data+xml")
	m.want(t, "GET "+top, 406, "Accept", "Accept: application/yang-data+xml")
	m.want(t, "GET "+top, 406, "Accept", "Accept: */*, application/yang-data+json;q=0")
	m.want(t, "GET "+top, 200, before, "Accept: text/html, application/*;q=0.1")
}

func TestEdits(t *testing.T) {
	m := open(t)
	h := m.want(t, "POST "+top+`?insert=before&point=%2Fshop%3Ashop%2Fitem%3Dtool%2Ca%252Fb%252Cc {"shop:item":[{"kind":"b","name":"x y/z","price":1}]}`, 201, "")
	if got := h.Get("Location"); got != "http://example.com/restconf"+top+"/item=b,x%20y%2Fz" {
		t.Errorf("Location: %s", got)
	}
	m.want(t, "PUT "+top+`/item=a,a?insert=first {"shop:item":[{"kind":"a","name":"a","price":1}]}`, 201, "")
	m.want(t, "PUT "+top+`/item=a,a?insert=after&point=/shop:shop/item=food,milk {"shop:item":[{"kind":"a","name":"a","price":1}]}`, 204, "")
	m.want(t, "GET "+top+"/item?fields=kind", 200, `"milk"},{"kind":"a","name":"a"},{"kind":"b","name":"x y/z"},{"kind":"tool"`)
	m.want(t, "PATCH "+top+" \uFEFF"+`{"shop:shop":{"item":[{"kind":"food","name":"milk","grams":5,"serial":"-9","tag":["new"]}]}}`, 204, "")
	m.want(t, "GET "+milk, 200, `"name":"milk","grams":5,"price":2,"serial":"-9","sold":7,"tag":["cold","new"]`)
	m.want(t, "DELETE "+milk+"/tag=cold", 204, "")
	m.want(t, "GET "+milk+"/tag", 200, `["new"]`)
	m.want(t, "PUT "+top+`/open {"shop:open":false}`, 204, "")
	m.want(t, "PATCH "+top+` {"shop:shop":{}}`, 204, "")
	m.want(t, `PATCH /data {"ietf-restconf:data":{"shop:shop":{}}}`, 204, "")
	m.want(t, "GET "+top+"/open", 200, "false")
	m.want(t, `PUT /data {"ietf-restconf:data":{}}`, 204, "")
	m.want(t, "GET "+top, 200, `{"shop:shop":{"open":true}}`)
	m.want(t, `PATCH /data {"ietf-restconf:data":`+stock+`}`, 204, "")
	m.want(t, "GET "+milk+"/price", 200, "2")
	m.want(t, "DELETE "+top, 204, "")
	m.want(t, "GET "+top+"/item", 404, "")
	m.want(t, `POST /operations/shop:echo {"shop:input":{"word":"hi"}}`, 200, `{"shop:output":{"word":"hi"}}`)
	m.want(t, "POST /operations/shop:ring", 204, "")
}

func TestTagsFollowReadableConfiguration(t *testing.T) {
	m := open(t)
	tagOf := func(path string) string { return m.want(t, "GET "+path, 200, "").Get("ETag") }
	all, one, other := tagOf("/data"), tagOf(milk), tagOf(top+"/open")
	m.want(t, "GET "+milk, 304, "", `If-None-Match: "x", W/`+one)
	m.want(t, "PUT "+milk+`/price {"shop:price":3}`, 412, "operation-failed", "If-None-Match: *")
	m.want(t, "PUT "+milk+`/serial {"shop:serial":"3"}`, 412, "", "If-Match: *")
	change := "PATCH " + milk + ` {"shop:item":[{"kind":"food","name":"milk","price":3}]}`
	m.want(t, change, 412, "", "If-Match: W/"+one)
	m.want(t, change, 204, "", "If-Match: "+one)
	m.want(t, "DELETE "+milk, 412, "", "If-Match: "+one)
	if tagOf("/data") == all || tagOf(top+"/open") != other || tagOf(milk+"/sold") != "" {
		t.Error("a tag must change with the configuration below it, and only so")
	}
	m.deny = regexp.MustCompile("^read .*/price")
	hidden := tagOf(milk)
	m.want(t, "PUT "+milk+`/price {"shop:price":4}`, 204, "")
	if tagOf(milk) != hidden {
		t.Error("a tag shows a hidden change")
	}
}

func TestWritesNeedRightsForWhatChanges(t *testing.T) {
	for _, c := range []struct {
		deny, line string
		status     int
		after      string
	}{
		{"^(create|update|delete)", "PUT " + top + " " + stock, 204, ""},
		{"^delete .*/tag", "DELETE " + milk, 403, `"cold"`},
		{"^delete .*/litres", "PUT " + milk + `/price {"shop:price":3}`, 204, `"price":3`},
		{"^create .*/tag", "POST " + top + ` {"shop:item":[{"kind":"a","name":"a","price":1,"tag":["x"]}]}`, 403, ""},
		{"^update", "PUT " + milk + `?insert=last {"shop:item":[{"kind":"food","name":"milk","price":2,"litres":1,"tag":["cold"]}]}`, 403, ""},
		// A right guess at a hidden value is answered like a wrong one.
		{"^(read|update) .*/price", "PATCH " + milk + ` {"shop:item":[{"kind":"food","name":"milk","price":2}]}`, 403, ""},
		{"^(read|update) .*/price", "PATCH " + milk + ` {"shop:item":[{"kind":"food","name":"milk","price":5}]}`, 403, ""},
		{"milk", "DELETE " + milk, 404, ""},
		// What cannot be read survives a replacement, in its place.
		{"^read .*milk", "PUT " + top + ` {"shop:shop":{"item":[{"kind":"a","name":"a","price":1}]}}`, 204, `"tag":["cold"]},{"kind":"a"`},
	} {
		m := open(t)
		before := m.call("GET " + top).Body.String()
		m.deny = regexp.MustCompile(c.deny)
		m.want(t, c.line, c.status, "")
		if m.deny = nil; c.status >= 400 {
			c.after = before
		}
		m.want(t, "GET "+top, 200, c.after)
		if (m.refused == 1) != (c.status >= 400) {
			t.Errorf("%s: %d refusals counted", c.line, m.refused)
		}
	}
}

func FuzzRequests(f *testing.F) {
	f.Add(uint8(1), "shop:shop", "", stock)
	f.Add(uint8(0), "shop:shop/item=food,milk", "fields=tag;price&depth=2", "")
	f.Add(uint8(3), "shop:shop", "insert=after&point=/shop:shop/item=food,milk", `{"shop:item":[{"kind":"a","name":"a","price":1}]}`)
	f.Add(uint8(2), "", "", `{"ietf-restconf:data":`+stock+`}`)
	m := open(f)
	stocked := m.shop
	f.Fuzz(func(t *testing.T, method uint8, path, query, body string) {
		r, err := http.NewRequestWithContext(t.Context(), []string{"GET", "PUT", "PATCH", "POST", "DELETE"}[method%5], "/restconf/data/"+path+"?"+query, strings.NewReader(body))
		if err != nil {
			return
		}
		r.Header.Set("Content-Type", "application/yang-data+json")
		m.shop = stocked
		w := httptest.NewRecorder()
		if m.server.Serve(w, r, m); w.Code >= 500 || w.Code >= 400 && m.shop != stocked {
			t.Fatalf("%d %s", w.Code, w.Body)
		}
		if again := m.call("PUT " + top + " " + m.call("GET "+top+"?content=config").Body.String()); again.Code != 204 {
			t.Fatalf("what was read cannot be written: %s", again.Body)
		}
	})
}
