package api_test

import (
	"cmp"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/api/wire"
)

// Routes that need no user, and those that show a user nothing but their own name or the schema.
var (
	openRoute = regexp.MustCompile(`^GET /(healthz|readyz|\.well-known/host-meta|assets/\{name\})$|^(GET|POST) /(login(/[a-z/-]+)?|logout)$`)
	ownRoute  = regexp.MustCompile(`^GET /(api/v1/whoami|restconf(/operations|/yang-library-version|/yang/mudroom\.yang)?)$`)
	// adminRoute is about users or the rules.
	adminRoute = regexp.MustCompile(`/(users|groups|access)\b|:(users|nacm)$`)
)

const postAuthRoute = "POST /api/v1/radius/post-auth"

// sample returns a request for a route that is well-formed enough to reach the access check.
func sample(route string) (method, path, body string) {
	const (
		rule    = `{"action": "deny", "services": ["any"], "peers": ["10.9.9.9"], "for": ["all"]}`
		model   = `{"mud_url": "` + apitest.LampURL + `"}`
		thing   = `{"mudroom:input": {"mac": "` + apitest.LampMAC + `"}}`
		request = `{"id": "spare"}`
		ofModel = "?mud_url=" + apitest.LampURL
	)
	method, path, _ = strings.Cut(route, " ")
	path = strings.NewReplacer("{mac}", apitest.LampMAC, "{name}", "spare", "{id}", "spare", "{$}", "").Replace(path)
	switch {
	case strings.HasPrefix(path, "/api/"):
		path += map[string]string{
			"GET /api/v1/model": ofModel, "GET /api/v1/explain": "?protocol=tcp&source=10.20.4.11&destination=10.20.5.77:80",
			"GET /api/v1/access/explain": "?user=gus&operation=read&path=/devices", postAuthRoute: "?client=127.0.0.1",
			"DELETE /api/v1/groups/{name}/buildings": "?building=Gym",
		}[route]
		body = cmp.Or(map[string]string{
			"POST /api/v1/model/approve": model, "POST /api/v1/model/reject": model, "POST /api/v1/model/rollback": model,
			"PUT /api/v1/devices/{mac}": `{"name": "renamed"}`, "PUT /api/v1/controller": `{"uri": "https://a.example/c", "addresses": ["10.20.1.5"]}`,
			"POST /api/v1/site-rules": rule, "PUT /api/v1/site-rules/{id}": rule,
			"PUT /api/v1/groups/{name}": `{"users": []}`, "POST /api/v1/groups/{name}/buildings": `{"building": "Gym"}`,
			"POST /api/v1/dots/approve": request, "POST /api/v1/dots/reject": request, "POST /api/v1/dots/end": request,
			"PUT /api/v1/access/rules": `{"ietf-netconf-acm:nacm": {"enable-nacm": false}}`,
		}[route], "{}")
	case strings.HasPrefix(path, "/restconf/operations/") && !strings.Contains(path, "rollout"):
		body = thing
	case strings.HasPrefix(path, "/restconf"):
		body = "{}"
	default:
		body = url.Values{
			"mac": {apitest.LampMAC}, "url": {apitest.LampURL}, "name": {"spare"}, "user": {"spare"}, "id": {"spare"}, "group": {"spare"},
			"building": {"Gym"}, "uri": {"https://a.example/c"}, "addresses": {"10.20.1.5"}, "decision": {"approve"},
			"to": {apitest.LampURL}, "sha256": {strings.Repeat("0", 64)},
		}.Encode()
		if method == http.MethodGet {
			path += "?" + url.Values{"url": {apitest.LampURL}, "name": {"spare"}}.Encode()
		}
	}
	if method == http.MethodGet || method == http.MethodDelete {
		body = ""
	}
	return method, path, body
}

// visit returns a route's answer. Of a stream it reads only the status.
func visit(t *testing.T, as *apitest.Rig, route string) (status int, answer string) {
	t.Helper()
	request := as.Request(sample(route))
	if as.Token == "" {
		request.Header.Del("Authorization")
	}
	switch path := request.URL.Path; {
	case strings.HasPrefix(path, "/restconf"):
		request.Header.Set("Content-Type", "application/yang-data+json")
	case !strings.HasPrefix(path, "/api/"):
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return response.StatusCode, ""
	}
	data, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	if strings.HasPrefix(response.Header.Get("Location"), "/login") && !openRoute.MatchString(route) {
		return http.StatusUnauthorized, ""
	}
	if response.StatusCode >= http.StatusInternalServerError {
		t.Errorf("%s: %d %.300s", route, response.StatusCode, data)
	}
	return response.StatusCode, string(data)
}

// The routes come from the doors themselves, so a new one is walked at once. It
// passes only if NACM counts a refusal when a user with no rights asks for it.
func TestEveryRouteAsksNACM(t *testing.T) {
	r, bea := startCampus(t)
	r.AddUser("spare")
	nobody, radius := *r, *r
	nobody.Token = ""
	var err error
	if radius.Token, err = wire.ReadToken(filepath.Join(r.Dir, "state", wire.RadiusTokenFile)); err != nil {
		t.Fatal(err)
	}
	nia, gus, otto, ann := r.AddUser("nia"), r.AddUser("gus", "guest"), r.AddUser("otto", "operator"), r.AddUser("ann", "admin")
	routes := api.Routes(t, r.Service)
	for _, known := range []string{"GET /metrics", "GET /api/v1/openapi.json", "GET /things", "GET /restconf/data"} {
		if !slices.Contains(routes, known) {
			t.Fatalf("%s is not among the routes %q", known, routes)
		}
	}
	head := func() int64 { return get[wire.Events](t, r, "/api/v1/events?limit=1").Head }
	refusals := func() string { return r.Must("GET", "/restconf/data/ietf-netconf-acm:nacm/denied-operations", "") }
	before := head()
	for _, route := range routes {
		if status, _ := visit(t, &nobody, route); openRoute.MatchString(route) {
			if status == http.StatusUnauthorized && strings.HasPrefix(route, "GET") && !strings.Contains(route, "/login/") {
				t.Errorf("%s is not open", route)
			}
			continue
		} else if status != http.StatusUnauthorized {
			t.Errorf("%s as nobody: %d", route, status)
		}
		if ownRoute.MatchString(route) {
			continue
		}
		counted := refusals()
		if status, _ := visit(t, nia, route); status != http.StatusForbidden || refusals() == counted {
			t.Errorf("%s does not ask NACM first: a user in no group got %d", route, status)
		}
		if status, _ := visit(t, &radius, route); (status == http.StatusForbidden) == (route == postAuthRoute) {
			t.Errorf("%s with the token of FreeRADIUS: %d", route, status)
		}
		status, _ := visit(t, gus, route)
		if !strings.HasPrefix(route, "GET") || adminRoute.MatchString(route) {
			if status != http.StatusForbidden && status != http.StatusNotFound {
				t.Errorf("%s as a guest: %d", route, status)
			}
		} else if status == http.StatusForbidden && !slices.Contains([]string{"GET /onboard", "GET /things/{mac}/edit"}, route) {
			t.Errorf("%s is refused to a guest", route)
		}
	}
	if after := head(); after != before {
		t.Errorf("users who may change nothing caused the events %d to %d", before+1, after)
	}

	routes = slices.DeleteFunc(routes, openRoute.MatchString)
	// What removes things or rights comes last.
	last := regexp.MustCompile(`^DELETE|/forget$|/delete$`)
	slices.SortStableFunc(routes, func(a, b string) int {
		rank := func(route string) int {
			return len(last.FindAllString(route, 1)) + 2*strings.Count(route, "PUT /api/v1/access/rules") + 3*strings.Count(route, "DELETE /restconf")
		}
		return rank(a) - rank(b)
	})
	for _, route := range routes {
		status, answer := visit(t, bea, route)
		if route != "GET /api/v1/explain" {
			wantNoSecret(t, route, answer)
		}
		if adminRoute.MatchString(route) && status < http.StatusBadRequest {
			t.Errorf("%s as a building's manager: %d", route, status)
		}
	}
	r.Must("GET", "/api/v1/devices/"+secretMAC, "")
	for _, route := range routes {
		status, _ := visit(t, otto, route)
		if closed := adminRoute.MatchString(route) || route == postAuthRoute || route == "PUT /restconf/data"; closed && status < http.StatusBadRequest || !closed && status == http.StatusForbidden {
			t.Errorf("%s as an operator: %d", route, status)
		}
	}
	for _, route := range routes {
		if status, _ := visit(t, ann, route); status == http.StatusUnauthorized || status == http.StatusForbidden {
			t.Errorf("%s as an administrator: %d", route, status)
		}
		if route == "PUT /api/v1/access/rules" {
			ann = r
		}
	}
}
