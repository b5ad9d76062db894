package store_test

import (
	"bytes"
	"database/sql"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

func fileOf(config store.Config) string { return filepath.Join(config.Dir, store.FileName) }

// connect goes behind the store's back.
func connect(t *testing.T, config store.Config) *sql.DB {
	driver, address := "pgx", config.Database
	if address == "" {
		equal(t, os.MkdirAll(config.Dir, 0o755), nil)
		driver, address = "sqlite", fileOf(config)
	}
	db := must(sql.Open(driver, address))
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func execute(t *testing.T, config store.Config, script string) {
	t.Helper()
	db := connect(t, config)
	defer db.Close()
	if _, err := db.Exec(script); err != nil {
		t.Fatal(err)
	}
}

// dump returns all of a store, so that any change to it shows.
func dump(t *testing.T, config store.Config) []byte {
	if config.Database != "" {
		script := must(exec.Command(testenv.Program(t, "pg_dump"), "--inserts", "--no-owner", config.Database).Output())
		return regexp.MustCompile(`(?m)^(--.*|\\.*|)\n`).ReplaceAll(script, nil)
	}
	state := fmt.Append(nil, must(os.Stat(config.Dir)).Mode())
	for _, name := range must(filepath.Glob(fileOf(config) + "*")) {
		if !strings.HasSuffix(name, "-shm") {
			state = fmt.Append(state, name, must(os.ReadFile(name)))
		}
	}
	return state
}

func refusedUntouched(t *testing.T, config store.Config, kind error, words string) {
	t.Helper()
	before := dump(t, config)
	_, err := store.Open(t.Context(), config)
	fails(t, err, kind, words)
	if !bytes.Equal(dump(t, config), before) {
		t.Error("the refused store was changed")
	}
}

const upgrade = `INSERT INTO mudroom_migrations (version_id, is_applied) VALUES (999, TRUE)`

func TestANewerStoreIsRefusedUntouched(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		equal(t, storetest.Open(t, config).Close(), nil)
		execute(t, config, upgrade)
		refusedUntouched(t, config, store.ErrNewer, "format 999")
	})
	t.Run("after a crash", func(t *testing.T) {
		live, crashed := storetest.SQLite(t), storetest.SQLite(t)
		must(storetest.Open(t, live).Writer().Exec(upgrade))
		equal(t, os.CopyFS(crashed.Dir, os.DirFS(live.Dir)), nil)
		refusedUntouched(t, crashed, store.ErrNewer, "format 999")
	})
}

func TestWhatIsNotOursIsRefusedUntouched(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		execute(t, config, `CREATE TABLE devices (serial TEXT); CREATE TABLE goose_db_version (version_id INTEGER)`)
		refusedUntouched(t, config, store.ErrForeign, `"devices"`)
	})
	for _, text := range []string{"\n", strings.Repeat("mac,mud_url\n", 1000)} {
		config := store.Config{Dir: t.TempDir()}
		equal(t, os.WriteFile(fileOf(config), []byte(text), 0o600), nil)
		refusedUntouched(t, config, store.ErrForeign, store.FileName)
	}
}

func TestDamageIsNamed(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		s := storetest.Open(t, config)
		write(t, s, writeSample)
		must(s.Writer().Exec(`UPDATE versions SET data = $1`, []byte("[]")))
		_, err := s.Load(t.Context())
		fails(t, err, store.ErrDamaged, "version 1 of")
	})
	config := storetest.SQLite(t)
	equal(t, storetest.Open(t, config).Close(), nil)
	equal(t, os.Truncate(fileOf(config), 5000), nil)
	refusedUntouched(t, config, store.ErrDamaged, "backup")
}

func TestOneServiceHasTheStateFolder(t *testing.T) {
	config := store.Config{Dir: filepath.Join(t.TempDir(), "odd %41 #name")}
	equal(t, os.Mkdir(config.Dir, 0o755), nil)
	first := storetest.Open(t, config)
	_, err := store.Open(t.Context(), config)
	fails(t, err, store.ErrInUse, "--state")
	write(t, first, adding(1))
	if runtime.GOOS != "windows" {
		equal(t, must(os.Stat(config.Dir)).Mode().Perm(), os.FileMode(0o700))
		equal(t, must(os.Stat(fileOf(config)+"-wal")).Mode().Perm(), os.FileMode(0o600))
	}
	equal(t, first.Close(), nil)
	equal(t, must(storetest.Open(t, config).Bounds(t.Context())).Head, int64(1))
}

func TestCommitsAreSynced(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		query, want := `PRAGMA synchronous`, "2"
		if config.Database != "" {
			execute(t, config, `ALTER DATABASE `+must(url.Parse(config.Database)).Path[1:]+` SET synchronous_commit = off`)
			query, want = `SHOW synchronous_commit`, "on"
		}
		var got string
		equal(t, storetest.Open(t, config).Writer().QueryRow(query).Scan(&got), nil)
		equal(t, got, want)
	})
}

func TestTheServerCompilesNoQuery(t *testing.T) {
	for _, pool := range storetest.Open(t, withOption(storetest.Postgres(t), "jit", "on")).Pools() {
		var got string
		equal(t, pool.QueryRow(`SHOW jit`).Scan(&got), nil)
		equal(t, got, "off")
	}
}

func TestAPasswordIsNeverShown(t *testing.T) {
	for _, text := range []string{
		"mysql://u:sesame@db.invalid/x", "host=db.invalid password=sesame", "postgres://u:open/sesame@db.invalid/x",
		"postgres://u:12/sesame@db.invalid/x", "postgres://u:12?sesame@db.invalid/x", "postgres://u:12#sesame@db.invalid/x",
		"postgres://u:open@sesame@db.invalid/x", "postgres://u:%sesame@db.invalid/x", "postgres://u:sesame/x",
		"postgres://db.invalid/x?password=sesame&sslmode=sometimes",
	} {
		if _, err := store.ParseDatabaseURL(text); err == nil || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: got %v", text, err)
		}
	}
	config := storetest.Postgres(t)
	address := must(url.Parse(config.Database))
	address.User = url.UserPassword("nobody", "sesame")
	var log bytes.Buffer
	_, err := store.Open(t.Context(), store.Config{Database: address.String(), Log: slog.New(slog.NewTextHandler(&log, nil))})
	fails(t, err, store.ErrUnavailable, address.Path[1:])
	if shown := fmt.Sprintf("%+v %s", err, &log); strings.Contains(shown, "sesame") {
		t.Error(shown)
	}
}

// Each format has a fixture, which is never written again. MUDROOM_UPDATE makes
// the one for a new format.
func TestEveryFormatOpens(t *testing.T) {
	formats := len(must(filepath.Glob("migrations/*.sql")))
	for format := 1; format <= formats; format++ {
		storetest.Each(t, func(t *testing.T, config store.Config) {
			config.Now = func() time.Time { return noon }
			fixture := fmt.Sprintf("testdata/format%d.db", format)
			if config.Database != "" {
				fixture = fmt.Sprintf("testdata/format%d.sql", format)
			}
			data, err := os.ReadFile(fixture)
			switch {
			case err != nil && format == formats && os.Getenv("MUDROOM_UPDATE") != "":
				makeFixture(t, config, fixture)
			case err != nil:
				t.Fatal(err)
			case config.Database != "":
				execute(t, config, string(data))
			default:
				equal(t, os.Mkdir(config.Dir, 0o700), nil)
				equal(t, os.WriteFile(fileOf(config), data, 0o600), nil)
			}
			s := storetest.Open(t, config)
			equal(t, readAll(t, s), sample())

			write(t, s, writeSample)
			now := readAll(t, s)
			equal(t, []int64{now.Seq, now.Sightings[0].Count, now.Violations[0].Count}, []int64{4, 6, 6})
		})
	}
}

func makeFixture(t *testing.T, config store.Config, fixture string) {
	s := storetest.Open(t, config)
	write(t, s, writeSample)
	equal(t, s.Close(), nil)
	data := dump(t, config)
	if config.Database == "" {
		data = must(os.ReadFile(fileOf(config)))
	}
	equal(t, os.WriteFile(fixture, data, 0o644), nil)
}

func FuzzDatabaseURL(f *testing.F) {
	f.Add("12/")
	f.Add("a@")
	f.Fuzz(func(t *testing.T, start string) {
		if strings.Contains(start, "sesame") {
			return
		}
		config, err := store.ParseDatabaseURL("postgres://u:" + start + "sesame@db.invalid/x")
		shown := fmt.Sprint(err)
		if err == nil {
			shown = fmt.Sprint(config.Host, config.User, config.Database, config.RuntimeParams)
		}
		if strings.Contains(shown, "sesame") {
			t.Errorf("%q shows as %q", start, shown)
		}
	})
}
