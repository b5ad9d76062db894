package backup_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/backup"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/mudurl"
)

const oddText = "Lämpchen \"<&>\" \\ \n\u2028 '); --"

var (
	noon     = time.Date(2026, 3, 1, 12, 0, 0, 123456000, time.UTC)
	lamp     = must(mudurl.Parse("https://lights.example/lamp.json"))
	oddBytes = []byte("\xff\xfe{\x00}\x00")
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal(tb testing.TB, got, want any) {
	tb.Helper()
	if !reflect.DeepEqual(got, want) {
		tb.Errorf("got  %.600s\nwant %.600s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func fails(tb testing.TB, err, kind error, words string) {
	tb.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		tb.Errorf("got %v, want %q with %q", err, kind, words)
	}
}

func mac(n int) acl.MAC { return acl.MAC{2, 0, 0, byte(n >> 16), byte(n >> 8), byte(n)} }

func write(tb testing.TB, s *store.Store, build func(*store.Tx)) {
	tb.Helper()
	equal(tb, s.Write(tb.Context(), "ada", func(tx *store.Tx) error { build(tx); return nil }), nil)
}

// sample puts a row in every table. The fixtures hold it.
func sample(tx *store.Tx) {
	tx.PutDevice(store.Device{MAC: mac(1), URL: lamp, Name: oddText, Quarantine: store.Ruling{Actor: "ada", Time: noon, Reason: "scans"}})
	tx.PutModel(store.Model{URL: lamp, Enforced: 1, Waiting: 2, Latest: 2})
	tx.PutVersion(store.Version{URL: lamp, Number: 1, Data: oddBytes, Retrieved: noon})
	tx.PutVersion(store.Version{URL: lamp, Number: 2})
	tx.PutAnswer(store.Answer{Name: "cloud.example", Resolved: noon})
	tx.PutCursor(oddText, math.MaxInt64)
	tx.PutRecord("note", oddText, 7)
	tx.AddSighting(store.Sighting{MAC: mac(1), Source: "dhcp", Tally: store.Tally{Count: 3, Last: noon}})
	tx.AddViolation(store.Violation{MAC: mac(1), Tally: store.Tally{Count: 4, Last: noon}})
	tx.Decide(store.Decision{Action: store.Quarantine, MAC: mac(1), Reason: "scans"})
}

// holdsSample reads as a service would, and then goes on from there.
func holdsSample(t *testing.T, config store.Config) {
	t.Helper()
	s, ctx := storetest.Open(t, config), t.Context()
	defer s.Close()
	all := must(s.Load(ctx))
	equal(t, all.Devices, []store.Device{{MAC: mac(1), URL: lamp, Name: oddText, Quarantine: store.Ruling{Actor: "ada", Time: noon, Reason: "scans"}}})
	equal(t, []any{all.Models[0].Waiting, all.Versions[0].Data, len(all.Versions[1].Data), all.Answers[0].Resolved}, []any{2, oddBytes, 0, noon})
	equal(t, must(s.Cursor(ctx, oddText)), int64(math.MaxInt64))
	equal(t, must(store.Records[int](ctx, s, "note")), map[string]int{oddText: 7})
	equal(t, must(s.Decisions(ctx, store.Query{}))[0].Reason, "scans")
	write(t, s, sample)
	equal(t, []int64{
		must(s.Events(ctx, store.Query{}))[1].Seq, must(s.Sightings(ctx, store.TallyQuery{}))[0].Count, must(s.Violations(ctx, store.TallyQuery{}))[0].Count,
	}, []int64{2, 6, 8})
}

func filled(tb testing.TB, config store.Config, build func(*store.Tx)) store.Config {
	s := storetest.Open(tb, config)
	write(tb, s, build)
	equal(tb, s.Close(), nil)
	return config
}

func another(tx *store.Tx) { tx.PutDevice(store.Device{MAC: mac(2)}) }

func copyOf(tb testing.TB, config store.Config) []byte {
	var file bytes.Buffer
	must(backup.Write(tb.Context(), config, "v9", &file))
	return file.Bytes()
}

func unpacked(file []byte) string {
	return string(must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(file))))))
}

func restore(tb testing.TB, to store.Config, replace bool, file []byte) error {
	_, err := backup.Restore(tb.Context(), to, replace, bytes.NewReader(file), "the file")
	return err
}

func connect(t *testing.T, config store.Config) *sql.DB {
	driver, address := "pgx", config.Database
	if address == "" {
		driver, address = "sqlite", filepath.Join(config.Dir, store.FileName)
	}
	db := must(sql.Open(driver, address))
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func query(db *sql.DB, query string) (all []string) {
	rows := must(db.Query(query))
	defer rows.Close()
	for rows.Next() {
		values := make([]any, len(must(rows.Columns())))
		targets := make([]any, len(values))
		for i := range values {
			targets[i] = &values[i]
		}
		must(0, rows.Scan(targets...))
		all = append(all, fmt.Sprint(values...))
	}
	must(0, rows.Err())
	slices.Sort(all)
	return all
}

// tablesOf asks the database itself, so it finds what a backup would leave out.
func tablesOf(t *testing.T, config store.Config) map[string][]string {
	db, list := connect(t, config), `SELECT name FROM sqlite_master WHERE type = 'table' AND name <> 'sqlite_sequence'`
	defer db.Close()
	if config.Database != "" {
		list = `SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'`
	}
	tables := map[string][]string{}
	for _, name := range query(db, list) {
		switch name {
		case "changes", "nodes":
		case "mudroom_migrations":
			tables[name] = query(db, `SELECT version_id FROM `+name)
		case "log_bounds":
			tables[name] = query(db, `SELECT count(*) FROM `+name)
		default:
			tables[name] = query(db, `SELECT * FROM `+name)
		}
	}
	return tables
}

func TestEveryTableGoesThroughBothKindsOfStore(t *testing.T) {
	t.Parallel()
	from := filled(t, storetest.SQLite(t), sample)
	want := tablesOf(t, from)
	for name, rows := range want {
		if len(rows) == 0 {
			t.Errorf("the sample has no row in %s", name)
		}
	}
	for _, to := range []store.Config{storetest.Postgres(t), storetest.Postgres(t), storetest.SQLite(t), storetest.SQLite(t)} {
		equal(t, restore(t, to, false, copyOf(t, from)), nil)
		equal(t, tablesOf(t, to), want)
		holdsSample(t, from)
		from = to
	}
	holdsSample(t, from)
}

// A fixture is never written again. MUDROOM_UPDATE makes the one for a new format.
func TestEveryReleasedBackupIsRestored(t *testing.T) {
	t.Parallel()
	source := must(store.OpenSource(t.Context(), filled(t, storetest.SQLite(t), another)))
	defer source.Close()
	const firstWithBackups = 3
	for format := firstWithBackups; format <= source.Format; format++ {
		fixture := fmt.Sprintf("testdata/format%d.backup", format)
		if _, err := os.Stat(fixture); err != nil && format == source.Format && os.Getenv("MUDROOM_UPDATE") != "" {
			must(backup.Save(t.Context(), filled(t, storetest.Postgres(t), sample), "fixture", fixture))
		}
		storetest.Each(t, func(t *testing.T, config store.Config) {
			equal(t, restore(t, config, false, must(os.ReadFile(fixture))), nil)
			holdsSample(t, config)
		})
	}
}

// So a release can take the backup that precedes its own upgrade, and undo that.
func TestAnOldStoreIsCopiedWithoutAnUpgrade(t *testing.T) {
	t.Parallel()
	for _, fixture := range []string{"format1.db", "format2.db"} {
		old := store.Config{Dir: t.TempDir()}
		equal(t, os.WriteFile(filepath.Join(old.Dir, store.FileName), must(os.ReadFile("../store/testdata/"+fixture)), 0o600), nil)
		want := tablesOf(t, old)
		file := copyOf(t, old)
		equal(t, tablesOf(t, old), want)
		storetest.Each(t, func(t *testing.T, config store.Config) {
			equal(t, restore(t, filled(t, config, another), true, file), nil)
			equal(t, tablesOf(t, config), want)
			equal(t, len(must(storetest.Open(t, config).Load(t.Context())).Devices), 2)
		})
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

func things(from, count int) func(*store.Tx) {
	return func(tx *store.Tx) {
		for n := from; n < from+count; n++ {
			tx.PutDevice(store.Device{MAC: mac(n), URL: lamp, Name: fmt.Sprintf("%x", uint64(n)*0x9e3779b97f4a7c15), FirstSeen: noon})
			tx.Emit(store.Event{Kind: store.DeviceAdded, MAC: mac(n), URL: lamp})
		}
	}
}

func TestABackupIsOfOneMomentAndDelaysNoWrite(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, config store.Config) {
		s := storetest.Open(t, config)
		write(t, s, things(1, 6000))
		var file bytes.Buffer
		var pieces int
		must(backup.Write(t.Context(), config, "v9", writerFunc(func(b []byte) (int, error) {
			pieces++
			write(t, s, things(10_000*pieces, 10))
			return file.Write(b)
		})))
		to := storetest.SQLite(t)
		summary := must(backup.Restore(t.Context(), to, false, &file, "the file"))
		all := must(storetest.Open(t, to).Load(t.Context()))
		equal(t, []any{pieces > 1, summary.Rows["events"], len(all.Devices), all.Seq}, []any{true, int64(6000), 6000, int64(6000)})
	})
}

func TestTheLargestFileFits(t *testing.T) {
	t.Parallel()
	data, to := bytes.Repeat([]byte{0xff}, store.MaxFile), storetest.SQLite(t)
	from := filled(t, storetest.SQLite(t), func(tx *store.Tx) { tx.PutVersion(store.Version{URL: lamp, Number: 1, Data: data}) })
	equal(t, restore(t, to, false, copyOf(t, from)), nil)
	equal(t, bytes.Equal(must(storetest.Open(t, to).Version(t.Context(), lamp, 1)).Data, data), true)
}

func TestOnlyAStoreThatIsIdleAndUnwantedIsReplaced(t *testing.T) {
	t.Parallel()
	file := copyOf(t, filled(t, storetest.SQLite(t), sample))
	storetest.Each(t, func(t *testing.T, config store.Config) {
		running := storetest.Open(t, config)
		fails(t, restore(t, config, true, file), store.ErrInUse, "stop")
		write(t, running, another)
		equal(t, running.Close(), nil)
		before := tablesOf(t, config)
		fails(t, restore(t, config, false, file), store.ErrNotEmpty, "devices")
		equal(t, tablesOf(t, config), before)

		equal(t, restore(t, config, true, file), nil)
		holdsSample(t, config)
	})
	storetest.Each(t, func(t *testing.T, config store.Config) {
		equal(t, restore(t, filled(t, config, func(*store.Tx) {}), false, file), nil)
	})
	storetest.Each(t, func(t *testing.T, config store.Config) {
		equal(t, os.MkdirAll(config.Dir, 0o700), nil)
		must(connect(t, config).Exec(`CREATE TABLE devices (serial TEXT)`))
		fails(t, restore(t, config, true, file), store.ErrForeign, "devices")
	})
}

func TestAFailedRestoreLeavesThePlaceAsItWas(t *testing.T) {
	t.Parallel()
	file := copyOf(t, filled(t, storetest.SQLite(t), sample))
	text := unpacked(file)
	row := regexp.MustCompile(`\["cloud\.example".*\n`).FindString(text)
	bad := map[string]string{
		"cut in the last bytes": string(file[:len(file)-2]),
		"a changed fact":        strings.Replace(text, "scans", "scant", 1),
		"a row twice":           strings.Replace(text, row, row+row, 1),
	}
	storetest.Each(t, func(t *testing.T, config store.Config) {
		fails(t, restore(t, config, false, []byte(bad["a changed fact"])), backup.ErrDamaged, "checksum")
		if _, err := os.Stat(config.Dir); err == nil || config.Database != "" && len(tablesOf(t, config)) > 0 {
			t.Error("something was left behind")
		}
		before := tablesOf(t, filled(t, config, another))
		for _, content := range bad {
			fails(t, restore(t, config, true, []byte(content)), backup.ErrDamaged, "nothing was changed")
		}
		ctx, interrupt := context.WithCancel(t.Context())
		half := len(text) / 2
		_, err := backup.Restore(ctx, config, true, io.MultiReader(strings.NewReader(text[:half]),
			io.TeeReader(strings.NewReader(text[half:]), writerFunc(func(b []byte) (int, error) { interrupt(); return len(b), nil }))), "the file")
		equal(t, err != nil, true)
		equal(t, tablesOf(t, config), before)
		equal(t, len(must(filepath.Glob(filepath.Join(config.Dir, "*restoring*")))), 0)
	})
}

func TestAnyDamageIsFound(t *testing.T) {
	t.Parallel()
	file := copyOf(t, filled(t, storetest.SQLite(t), sample))
	want := must(backup.Check(t.Context(), bytes.NewReader(file), "the file"))
	for _, whole := range [][]byte{file, []byte(unpacked(file))} {
		for at := 0; at < len(whole)-1; at += 23 * testenv.Stride() {
			if _, err := backup.Check(t.Context(), bytes.NewReader(whole[:at]), "the file"); !errors.Is(err, backup.ErrDamaged) && !errors.Is(err, backup.ErrForeign) {
				t.Errorf("cut at %d: %v", at, err)
			}
			changed := slices.Clone(whole)
			changed[at] ^= 1
			// Some bits of gzip's own, such as its date, say nothing of the content.
			if got, err := backup.Check(t.Context(), bytes.NewReader(changed), "the file"); err == nil && (whole[0] == '{' || unpacked(changed) != unpacked(file)) {
				t.Errorf("a change at %d passed: %v, not %v", at, got, want)
			}
		}
	}
}

func TestOtherFilesAreNamed(t *testing.T) {
	t.Parallel()
	from := filled(t, storetest.SQLite(t), sample)
	file := copyOf(t, from)
	text := unpacked(file)
	for _, c := range []struct {
		content string
		kind    error
		words   string
	}{
		{"", backup.ErrForeign, "empty"},
		{"mac,mud_url\n", backup.ErrForeign, "mudroom backup wrote"},
		{string(must(os.ReadFile(filepath.Join(from.Dir, store.FileName)))), backup.ErrForeign, "SQLite"},
		{"--\n-- PostgreSQL database dump\n", backup.ErrForeign, "pg_dump"},
		{"\ufeff" + text, backup.ErrForeign, "saved as text"},
		{string(file) + string(file), backup.ErrDamaged, "after its checksum"},
		{strings.Replace(text, `"mudroom_backup":1`, `"mudroom_backup":2`, 1), store.ErrNewer, `"v9"`},
		{strings.Replace(text, `"store_format":`, `"store_format":9`, 1), store.ErrNewer, `"v9"`},
		{strings.Replace(text, `"store_format":`, `"store_format":-`, 1), backup.ErrDamaged, "first line"},
		{strings.Replace(text, `"table":"devices"`, `"table":"others"`, 1), backup.ErrDamaged, "out of place"},
	} {
		fails(t, restore(t, storetest.SQLite(t), false, []byte(c.content)), c.kind, c.words)
	}
	crlf := storetest.SQLite(t)
	equal(t, restore(t, crlf, false, []byte(strings.ReplaceAll(text, "\n", "\r\n"))), nil)
	holdsSample(t, crlf)
}

func TestWhatACrashLeftDoesNotReachTheRestoredStore(t *testing.T) {
	t.Parallel()
	file := copyOf(t, filled(t, storetest.SQLite(t), sample))
	live := storetest.SQLite(t)
	write(t, storetest.Open(t, live), things(1, 100))
	damaged := filled(t, storetest.SQLite(t), another)
	equal(t, os.Truncate(filepath.Join(damaged.Dir, store.FileName), 5000), nil)
	crashed, removed := storetest.SQLite(t), storetest.SQLite(t)
	equal(t, errors.Join(os.CopyFS(crashed.Dir, os.DirFS(live.Dir)), os.CopyFS(removed.Dir, os.DirFS(live.Dir))), nil)
	equal(t, os.Remove(filepath.Join(removed.Dir, store.FileName)), nil)
	equal(t, os.WriteFile(filepath.Join(crashed.Dir, store.FileName+".restoring"), []byte("half"), 0o600), nil)

	fails(t, restore(t, damaged, false, file), store.ErrNotEmpty, "cannot")
	fails(t, restore(t, crashed, false, file), store.ErrNotEmpty, "devices")
	for _, config := range []store.Config{crashed, removed, damaged} {
		equal(t, restore(t, config, true, file), nil)
		holdsSample(t, config)
	}
}

func TestANodeThatWasCutOffFollowsARestore(t *testing.T) {
	t.Parallel()
	config := filled(t, storetest.Postgres(t), sample)
	file, link := copyOf(t, config), storetest.NewLink(t, config)
	node := storetest.Open(t, link.Config)
	reloaded := make(chan []store.Device, 10)
	node.Subscribe(func(_ context.Context, c *store.Changes) error { reloaded <- c.Devices; return nil }, store.DeviceTopic)
	write(t, node, another)
	link.Cut()
	equal(t, restore(t, config, true, file), nil)
	link.Mend()
	testenv.Await(t, "a reload", func() bool { return len(reloaded) > 0 })
	equal(t, len(<-reloaded), 1)
}

func TestOfTwoRestoresAtOnceOneWins(t *testing.T) {
	t.Parallel()
	file := copyOf(t, filled(t, storetest.SQLite(t), sample))
	storetest.Each(t, func(t *testing.T, config store.Config) {
		var results [2]error
		var both sync.WaitGroup
		for i := range results {
			both.Go(func() { results[i] = restore(t, config, false, file) })
		}
		both.Wait()
		equal(t, (results[0] == nil) != (results[1] == nil), true)
		holdsSample(t, config)
	})
}

func TestSaveReplacesOnlyABackupAndOnlyWithAWholeOne(t *testing.T) {
	t.Parallel()
	from, dir, ctx := filled(t, storetest.SQLite(t), sample), t.TempDir(), t.Context()
	path := filepath.Join(dir, "copy")
	equal(t, os.WriteFile(path, nil, 0o644), nil)
	for range 2 {
		must(backup.Save(ctx, from, "v9", path))
	}
	if runtime.GOOS != "windows" {
		equal(t, must(os.Stat(path)).Mode().Perm(), os.FileMode(0o600))
	}
	good := must(os.ReadFile(path))

	_, err := backup.Save(ctx, from, "v9", filepath.Join(from.Dir, store.FileName))
	fails(t, err, backup.ErrForeign, "left as it is")
	must(connect(t, from).Exec(`UPDATE violations SET times = 'many'`))
	_, err = backup.Save(ctx, from, "v9", path)
	fails(t, err, store.ErrDamaged, "violations")
	storetest.Each(t, func(t *testing.T, nowhere store.Config) {
		_, err = backup.Save(ctx, nowhere, "v9", path)
		fails(t, err, err, "there is no store")
		_, err = os.Stat(nowhere.Dir)
		fails(t, err, os.ErrNotExist, "")
	})
	equal(t, []any{must(os.ReadFile(path)), len(must(os.ReadDir(dir)))}, []any{good, 1})
}

func FuzzCheck(f *testing.F) {
	file := must(os.ReadFile("testdata/format3.backup"))
	f.Add(file)
	f.Add([]byte(unpacked(file)))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := backup.Check(t.Context(), bytes.NewReader(data), "the file")
		if err != nil && !errors.Is(err, backup.ErrDamaged) && !errors.Is(err, backup.ErrForeign) && !errors.Is(err, store.ErrNewer) {
			t.Error(err)
		}
	})
}

// BenchmarkCopy copies 100,000 things with an event each, beside a plain load of the things.
func BenchmarkCopy(b *testing.B) {
	for name, place := range map[string]func(testing.TB) store.Config{"sqlite": storetest.SQLite, "postgres": storetest.Postgres} {
		b.Run(name, func(b *testing.B) {
			config := filled(b, place(b), things(1, 100_000))
			file := copyOf(b, config)
			b.Run("load", func(b *testing.B) {
				s := storetest.Open(b, config)
				for b.Loop() {
					must(s.Load(b.Context()))
				}
			})
			b.Run("backup", func(b *testing.B) {
				for b.Loop() {
					must(backup.Write(b.Context(), config, "v9", io.Discard))
				}
				b.ReportMetric(float64(len(file))/1e6, "MB")
			})
			b.Run("restore", func(b *testing.B) {
				for b.Loop() {
					equal(b, restore(b, config, true, file), nil)
				}
			})
		})
	}
}
