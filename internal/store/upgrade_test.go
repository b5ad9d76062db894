package store_test

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

func format2(t *testing.T) store.Config {
	config := storetest.Postgres(t)
	execute(t, config, string(must(os.ReadFile("testdata/format2.sql"))))
	return config
}

func withOption(config store.Config, name, value string) store.Config {
	address := must(url.Parse(config.Database))
	query := address.Query()
	query.Set(name, value)
	address.RawQuery = query.Encode()
	config.Database = address.String()
	return config
}

func TestEachMigrationIsAFormat(t *testing.T) {
	equal(t, len(must(filepath.Glob("migrations/*.sql"))), store.PresentFormat)
}

func TestNodesMayStartTogether(t *testing.T) {
	t.Parallel()
	for devices, config := range map[int]store.Config{0: storetest.Postgres(t), 2: format2(t)} {
		var nodes sync.WaitGroup
		for range 3 {
			nodes.Go(func() {
				s, err := store.Open(t.Context(), config)
				if equal(t, err, nil); err == nil {
					t.Cleanup(func() { equal(t, s.Close(), nil) })
					equal(t, len(must(s.Load(t.Context())).Devices), devices)
				}
			})
		}
		nodes.Wait()
	}
}

// oldWrite is how the releases up to format 2 begin each commit.
const oldWrite = `UPDATE log_bounds SET head = head + 0`

func TestNoUpgradeBesideAnOlderRelease(t *testing.T) {
	t.Parallel()
	config := format2(t)
	old := connect(t, withOption(config, "application_name", "mudroom"))
	must(old.Exec(oldWrite))
	refusedUntouched(t, config, store.ErrInUse, "older release")
	equal(t, old.Close(), nil)

	// One that cannot be recognised can at least write no more.
	disguised := connect(t, withOption(config, "application_name", "other"))
	must(disguised.Exec(oldWrite))
	storetest.Open(t, config)
	if _, err := disguised.Exec(oldWrite); err == nil || !strings.Contains(err.Error(), `"head"`) {
		t.Errorf("got %v", err)
	}
}

func TestANodeStopsWritingToAStoreThatWasUpgraded(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	s := storetest.Open(t, config)
	execute(t, config, upgrade)
	fails(t, try(t, s, adding(1)), store.ErrNewer, "upgrade this node")
}

func TestStoresInTwoSchemasAreApart(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	execute(t, config, `CREATE SCHEMA east; CREATE SCHEMA west`)
	for _, schema := range []string{"east", "west"} {
		s := storetest.Open(t, withOption(config, "search_path", schema))
		terms, _ := stand(t, s)
		equal(t, writeIn(nextTerm(t, terms), s, adding(1)), nil)
		equal(t, must(s.Bounds(t.Context())).Head, int64(1))
	}
	_, err := store.Open(t.Context(), withOption(config, "search_path", "north"))
	if err == nil || !strings.Contains(err.Error(), "no schema") {
		t.Errorf("got %v", err)
	}
}
