package api_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/backup"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

const quarantinedThing = "/api/v1/devices/02:17:88:00:00:02"

func rigAtNoon(t *testing.T) *apitest.Rig {
	r := apitest.New(t)
	r.Now = func() time.Time { return time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC) }
	return r
}

// decideOfEachKind does what operators do, and returns a user's token.
func decideOfEachKind(r *apitest.Rig) (token string) {
	r.AddLamp()
	r.Must("PUT", lamp, `{"labels": {"building": "Gym"}}`)
	r.WriteModel(apitest.LampURL, 443, 22)
	r.Reload()
	r.Await(lampModel, `"waiting":{`)
	r.Must("POST", "/api/v1/model/approve", theLamp)
	r.WriteModel(apitest.LampURL, 443, 22, 23)
	r.Reload()
	r.Await(lampModel, `"waiting":{`)
	r.Must("PUT", "/api/v1/site-rules/r", denyHTTPS)
	r.Must("PUT", "/api/v1/controller", `{"uri": "https://a.example/c", "addresses": ["10.20.1.5"]}`)
	r.Must("PUT", quarantinedThing, theLamp)
	r.Must("POST", quarantinedThing+"/quarantine", `{"reason": "it scans"}`)
	r.Must("PUT", "/api/v1/users/ida", `{"disabled": true}`)
	return r.AddUser("gus", "guest").Token
}

// Each fixture holds what the service of its format stored, and is never written
// again. MUDROOM_UPDATE makes the one for a new format.
func TestTheServiceKeepsWhatEachFormatStored(t *testing.T) {
	t.Parallel()
	migrations, _ := filepath.Glob("../store/migrations/*.sql")
	const firstWithUsers = 2
	if len(migrations) < firstWithUsers {
		t.Fatal("the migrations have moved")
	}
	for format := firstWithUsers; format <= len(migrations); format++ {
		fixture := fmt.Sprintf("testdata/format%d", format)
		if _, err := os.Stat(fixture + ".backup"); err != nil && format == len(migrations) && os.Getenv("MUDROOM_UPDATE") != "" {
			makeFixture(t, fixture)
		}
		storetest.Each(t, func(t *testing.T, place store.Config) {
			r, token := serveFixture(t, fixture, place)
			for path, text := range map[string]string{
				toHost("203.0.113.5:22"): permit, toHost("203.0.113.5:23"): deny, toHost("203.0.113.5:443"): deny,
				lampModel: `"waiting":{`, lamp: `"building":"Gym"`, quarantinedThing: `"state":"quarantined"`,
				"/api/v1/controllers": "10.20.1.5", "/api/v1/decisions": "it scans", "/api/v1/users/ida": `"disabled":true`,
			} {
				want(t, r, "GET", path, "", http.StatusOK, text)
			}
			r.Must("POST", "/api/v1/model/rollback", theLamp)
			want(t, r, "GET", toHost("203.0.113.5:22"), "", http.StatusOK, deny)
			r.Must("DELETE", "/api/v1/site-rules/r", "")
			want(t, r, "GET", toHost("203.0.113.5:443"), "", http.StatusOK, permit)
			r.Token = token
			want(t, r, "GET", lamp, "", http.StatusOK, apitest.LampMAC)
			want(t, r, "DELETE", lamp, "", http.StatusForbidden, "gus may not")
		})
	}
}

// serveFixture leaves the service no source of files but the store.
func serveFixture(t *testing.T, fixture string, place store.Config) (r *apitest.Rig, token string) {
	r = rigAtNoon(t)
	check(t, os.RemoveAll(filepath.Join(r.Dir, "mirror", "lights.example")))
	place.Dir = filepath.Join(r.Dir, "state")
	file, err := os.Open(fixture + ".backup")
	check(t, err)
	defer file.Close()
	_, err = backup.Restore(t.Context(), place, false, file, file.Name())
	check(t, err)
	secret, err := os.ReadFile(fixture + ".token")
	check(t, err)
	r.Adjust = func(c *service.Config) { c.Database = place.Database }
	r.Open()
	r.Serve(api.Config{})
	return r, string(secret)
}

func makeFixture(t *testing.T, fixture string) {
	r := rigAtNoon(t)
	r.Open()
	r.Serve(api.Config{})
	check(t, os.WriteFile(fixture+".token", []byte(decideOfEachKind(r)), 0o644))
	_, err := backup.Save(t.Context(), store.Config{Dir: filepath.Join(r.Dir, "state")}, "fixture", fixture+".backup")
	check(t, err)
}

func check(t *testing.T, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}
