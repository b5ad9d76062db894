package doctor_test

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/miekg/dns"

	"github.com/mudroom/mudroom/internal/doctor"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
	"github.com/mudroom/mudroom/internal/testpki"
)

type rig struct {
	*testing.T
	doctor.Config
	dir string
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{T: t, dir: t.TempDir()}
	r.Config = doctor.Config{
		StateDir: filepath.Join(r.dir, "state"), Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Timeout: time.Minute,
		OpenSwitch: drivers.Open, CheckAccess: func(*site.Site) error { return nil },
	}
	return r
}

func (r *rig) must(err error) {
	if r.Helper(); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) write(name string, data []byte) string {
	path := filepath.Join(r.dir, name)
	r.must(os.MkdirAll(filepath.Dir(path), 0o700))
	r.must(os.WriteFile(path, data, 0o600))
	return path
}

// want checks a site. It wants one finding for each text, in order, and no other. "*" stands for any text.
func (r *rig) want(yaml string, findings ...string) (all string) {
	r.Helper()
	var err error
	r.Site, err = site.Load(r.write("site.yaml", []byte(yaml)))
	r.must(err)
	var found []string
	for _, c := range doctor.Run(r.Context(), r.Config) {
		line := fmt.Sprintf("%s %s: %s -> %s", c.Status, c.Subject, c.Message, c.Mend)
		if all += line + "\n"; c.IsFinding() {
			if found = append(found, line); c.Mend == "" {
				r.Errorf("no way out of %q", line)
			}
		}
	}
	if !slices.EqualFunc(found, findings, matches) {
		r.Errorf("want the findings %q, got\n%s", findings, all)
	}
	return all
}

func matches(text, pattern string) bool {
	for part := range strings.SplitSeq(pattern, "*") {
		var found bool
		if _, text, found = strings.Cut(text, part); !found {
			return false
		}
	}
	return true
}

func (r *rig) wantIn(text, pattern string) {
	if r.Helper(); !matches(text, pattern) {
		r.Errorf("no %q in\n%s", pattern, text)
	}
}

func TestAnEmptySiteAndTheStarterHaveNoFinding(t *testing.T) {
	r := newRig(t)
	r.want("")
	r.want(site.Starter)
	if _, err := os.Stat(r.StateDir); err == nil {
		t.Error("the state folder was made")
	}
}

func TestFilesThatTheSiteNames(t *testing.T) {
	r := newRig(t)
	r.Offline = true
	r.want("{inventory: a.csv, hosts: b, mirror: c, own-files: d, cache: site.yaml, trust: e.pem, crls: f.crl, tls-ca: site.yaml}",
		"error inventory*a.csv", "error hosts", "error mirror", "error own-files", "error cache*not a folder", "error trust*e.pem", "error crls*f.crl", "error tls-ca")
	r.write("devices.csv", []byte("mac,mud_url,switch\n02:00:00:00:00:01,https://a.example/a.json,lib-2\nnone,,\n"))
	r.write("own/bad.json", []byte("{"))
	r.write("two.secret", []byte("hunter2\nhunter3\n"))
	all := r.want(`
inventory: devices.csv
own-files: own
unknown: deny
thing-networks: 10.0.0.0/24
gateways: 10.0.0.1
switches: {lib-1: {format: ios, address: 127.0.0.1, user: u, key-file: two.secret, enable-file: two.secret}, lib-3: {format: ios, address: 127.0.0.1}}
radius: {listen: "127.0.0.1:0", clients: [{network: 127.0.0.1, secret-file: gone.secret}]}`,
		"warning unknown*10.0.0.1", "devices.csv:3", `warning inventory*"lib-2"`, "warning own-files*bad.json",
		"error secret-file*gone.secret", "error key-file*private key", "error lib-3*no login")
	if strings.Contains(all, "hunter") {
		t.Errorf("a secret is shown:\n%s", all)
	}
}

func TestASecretThatAllCanRead(t *testing.T) {
	r := newRig(t)
	const yaml = `radius: {listen: "127.0.0.1:0", clients: [{network: 127.0.0.1, secret-file: s}]}`
	r.must(os.Chmod(r.write("s", []byte("secret")), 0o644))
	r.must(os.Chmod(r.dir, 0o700))
	r.want(yaml)
	open, err := os.CreateTemp("/tmp", "secret")
	r.must(err)
	defer os.Remove(open.Name())
	r.must(open.Close())
	r.must(os.WriteFile(open.Name(), []byte("secret"), 0))
	r.must(os.Chmod(open.Name(), 0o644))
	r.want(strings.Replace(yaml, ": s}", ": "+open.Name()+"}", 1), "warning*every user*chmod o-r")
}

func TestTrust(t *testing.T) {
	r := newRig(t)
	during := func(from, to int) testpki.Option {
		return testpki.Valid(r.Now.AddDate(0, 0, from), r.Now.AddDate(0, 0, to))
	}
	ca := testpki.NewCA(t, "Root")
	middle := ca.NewCA("Middle")
	for name, id := range map[string]*testpki.Identity{
		"ca": ca, "middle": middle, "signer": ca.NewSigner("Signer"), "old": testpki.NewCA(t, "Old", during(-9, -1)),
		"soon": testpki.NewCA(t, "Soon", during(-9, 29)), "later": testpki.NewCA(t, "Later", during(-9, 31)), "early": testpki.NewCA(t, "Early", during(1, 99)),
		"unfit": testpki.NewCA(t, "Unfit", testpki.Usage(x509.KeyUsageDigitalSignature)),
	} {
		r.write(name, id.PEM())
	}
	r.want("trust: [ca, later, system, {file: signer, for: a.example}]")
	r.want("trust: [old, soon, early, signer, unfit]", "error*Old*expired on 2029-12-31", "warning*Soon*expires on 2030-01-30",
		"warning*Early*not valid before", "warning*Signer*not a CA", "error*Unfit*key usage")

	list := func(name string, issuer *testpki.Identity, nextUpdate time.Time, revoked ...*testpki.Identity) {
		template := issuer.Revoke(revoked...)
		template.ThisUpdate, template.NextUpdate = nextUpdate.AddDate(0, 0, -7), nextUpdate
		der, err := x509.CreateRevocationList(nil, template, issuer.Cert, issuer.Key)
		r.must(err)
		r.write(name, pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}))
	}
	tomorrow := r.Now.AddDate(0, 0, 1)
	list("fresh", ca, tomorrow)
	list("due", ca, r.Now.AddDate(0, 0, -1))
	list("forged", testpki.NewCA(t, "Root"), tomorrow)
	list("revoking", ca, tomorrow, middle)
	r.want("{trust: [ca, middle], crls: [fresh, due, forged, revoking]}", "warning*due for an update", "error*not signed by that CA", "error*revokes*Middle")
}

func (r *rig) resolver(asked *atomic.Int64, code int) string {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	r.must(err)
	server := &dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, question *dns.Msg) {
		asked.Add(1)
		reply, q := new(dns.Msg).SetRcode(question, code), question.Question[0]
		if reply.RecursionAvailable = true; code == dns.RcodeSuccess && q.Name == "typo.example." {
			reply.Rcode = dns.RcodeNameError
		} else if code == dns.RcodeSuccess && q.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(192, 0, 2, 1)}}
		}
		_ = w.WriteMsg(reply)
	})}
	go func() { _ = server.ActivateAndServe() }()
	r.Cleanup(func() { _ = conn.Close() })
	return conn.LocalAddr().String()
}

func TestResolvers(t *testing.T) {
	r := newRig(t)
	var asked atomic.Int64
	good, refusing := r.resolver(&asked, dns.RcodeSuccess), r.resolver(&asked, dns.RcodeRefused)
	yaml := fmt.Sprintf("{resolvers: [%q, %q], gateways: [gate.example, typo.example]}", refusing, good)
	r.Offline = true
	if r.want(yaml); asked.Load() > 0 {
		t.Error("--offline asked a resolver")
	}
	r.Offline = false
	r.want(yaml, "error "+refusing, "warning typo.example*no address")
}

func TestPorts(t *testing.T) {
	r := newRig(t)
	r.write("s", []byte("secret"))
	taken, err := net.ListenPacket("udp", "127.0.0.1:0")
	r.must(err)
	defer taken.Close()
	all := r.want(fmt.Sprintf(`radius: {listen: [%q, "192.0.2.99:18120"], clients: [{network: 127.0.0.1, secret-file: s}]}`, taken.LocalAddr()),
		"error listen 192.0.2.99:18120*an address of this machine")
	r.wantIn(all, "note listen "+taken.LocalAddr().String()+": is in use")
}

func TestWhatTheWatcherOpens(t *testing.T) {
	r := newRig(t)
	r.want("watch: {dnstap: ./tap}")
	r.want("watch: {dnstap: none/tap}", "error dnstap*none does not exist")
	r.want("watch: {dnstap: ./site.yaml}", "error dnstap*in the way")
}

func TestABridgeThatIsNotThere(t *testing.T) {
	r := newRig(t)
	r.OpenSwitch = func(context.Context, site.Switch) (push.Session, error) {
		return nil, errors.New("br7 is not a bridge")
	}
	r.want("switches: {a: {format: ovs, address: br7}}", "error a: cannot be opened*br7*ovs-vsctl list-br")
}

func TestALongListOfProblemsIsCut(t *testing.T) {
	r := newRig(t)
	r.write("devices.csv", []byte("mac,mud_url\n"+strings.Repeat("02:00:00:zz,https://a.example/a.json\n", 12)))
	r.want("inventory: devices.csv", append(slices.Repeat([]string{"devices.csv:"}, 10), "2 more problems")...)
}

func entry(name, format string, s *remote.Server, more string) string {
	l := s.Login()
	return fmt.Sprintf("  %s: {<<: {format: %s, address: %q, user: %q, password-file: %q, known-hosts: %q, tls-ca: %q}, %s}\n",
		name, format, l.Address, l.User, l.PasswordFile, l.KnownHosts, l.TLSCA, more)
}

func TestEachKindOfSwitchIsReadAndNotChanged(t *testing.T) {
	r := newRig(t)
	yaml, servers := "switches:\n", map[string]*remote.Server{}
	for _, format := range []string{"ios", "nxos", "aoscx", "eos", "junos", "routeros"} {
		servers[format] = remote.Start(t, format, remote.Options{})
		yaml += entry(format, format, servers[format], "")
	}
	r.Offline = true
	r.want(yaml)
	for format, s := range servers {
		if steps := s.Steps(); len(steps) > 0 {
			t.Errorf("--offline sent %s %v", format, steps)
		}
	}
	r.Offline = false
	all := r.want(yaml)
	for format, s := range servers {
		r.wantIn(all, "ok "+format+": logged in")
		if steps := s.Steps(); len(steps) == 0 || slices.ContainsFunc(steps, func(step remote.Step) bool { return step.Changed }) {
			t.Errorf("%s was sent %v", format, steps)
		}
	}
}

func TestEachStageOfALoginIsNamed(t *testing.T) {
	r := newRig(t)
	start := func(format string) *remote.Server { return remote.Start(t, format, remote.Options{}) }
	dead, ios, eos, unreadable := start("ios"), start("ios"), start("eos"), start("ios")
	dead.Close()
	unreadable.RejectAll("show running")
	r.write("wrong", []byte("hunter2"))
	r.write("other.pem", testpki.NewCA(t, "Other").PEM())
	all := r.want("switches:\n"+entry("a", "ios", dead, "")+entry("b", "ios", ios, "known-hosts: none")+entry("c", "ios", ios, "password-file: wrong")+
		entry("d", "eos", eos, "tls-ca: other.pem")+entry("e", "eos", eos, "password-file: wrong")+entry("f", "ios", unreadable, ""),
		"error a: cannot be reached", "error b: is not known to be itself*-> *SHA256:*add this line", "error c: refuses the login",
		"error d: is not known to be itself*-> *tls-ca", "error e: refuses the login", "error f: cannot be read")
	if strings.Contains(all, "hunter2") {
		t.Errorf("a password is shown:\n%s", all)
	}
}

func TestSilentPeersAreGivenUp(t *testing.T) {
	r := newRig(t)
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", "127.0.0.1:0")
	r.must(err)
	defer udp.Close()
	r.write("s", []byte("secret"))
	r.Timeout, r.Database = 300*time.Millisecond, fmt.Sprintf("postgres://u:hunter2@%s/db", tcp.Addr())
	all := r.want(fmt.Sprintf("resolvers: %q\npush: {user: u, password-file: s, known-hosts: none}\nswitches: {a: {format: ios, address: %q}, b: {format: eos, address: %[2]q}}", udp.LocalAddr(), tcp.Addr()),
		"error "+udp.LocalAddr().String(), "error database", "error a:", "error b:")
	if strings.Contains(all, "hunter2") {
		t.Errorf("a password is shown:\n%s", all)
	}
}

// files leaves out SQLite's shared memory, in which readers note their places.
func (r *rig) files() map[string]string {
	all := map[string]string{}
	r.must(filepath.WalkDir(r.StateDir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasSuffix(path, "-shm") {
			var data []byte
			data, err = os.ReadFile(path)
			all[path] = string(data)
		}
		return err
	}))
	return all
}

func TestSQLiteIsLeftAsItIs(t *testing.T) {
	r := newRig(t)
	unchanged := func(said string, findings ...string) {
		t.Helper()
		before := r.files()
		if r.wantIn(r.want("", findings...), said); !maps.Equal(before, r.files()) {
			t.Errorf("the state folder was changed by the check that said %q", said)
		}
	}
	running := storetest.Open(t, store.Config{Dir: r.StateDir})
	unchanged("holds a store of format")
	r.must(running.Close())
	unchanged("holds a store of format")

	file := filepath.Join("state", store.FileName)
	whole := r.files()[filepath.Join(r.dir, file)]
	r.write(file, []byte(whole[:len(whole)-8192]+strings.Repeat("\xff", 8192)))
	unchanged("", "error database*damaged*restore")
	old, err := os.ReadFile("../store/testdata/format1.db")
	r.must(err)
	r.write(file, old)
	unchanged("note database*format 1*mudroom backup")
	r.write(file, []byte("a list of things"))
	unchanged("", "error database*not a Mudroom store")
	r.StateDir = filepath.Join(r.dir, file)
	r.want("", "error state folder*not a folder")
}

func TestPostgreSQL(t *testing.T) {
	r := newRig(t)
	config := storetest.Postgres(t)
	r.Database = config.Database
	conn, err := pgx.Connect(t.Context(), config.Database)
	r.must(err)
	defer conn.Close(t.Context())
	var syncs bool
	r.must(conn.QueryRow(t.Context(), `SELECT current_setting('fsync') = 'on'`).Scan(&syncs))
	want := func(findings ...string) string {
		t.Helper()
		if !syncs {
			findings = append(findings, "warning database*fsync off")
		}
		return r.want("", findings...)
	}
	want()
	var tables int
	if r.must(conn.QueryRow(t.Context(), `SELECT count(*) FROM pg_tables WHERE schemaname = 'public'`).Scan(&tables)); tables > 0 {
		t.Errorf("%d tables were made", tables)
	}
	storetest.Open(t, config)
	r.wantIn(want(), "holds a store of format")
	with := func(option string) string {
		if strings.Contains(config.Database, "?") {
			return config.Database + "&" + option
		}
		return config.Database + "?" + option
	}
	r.Database = with("default_transaction_read_only=on")
	want("error database*takes no writes")
	r.Database = with("search_path=none")
	want("error database*no schema")
	r.Database = strings.Replace(config.Database, "mudroom_test_", "mudroom_none_", 1)
	r.want("", "error database*does not exist")
}
