package faults

import (
	"context"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mudroom/mudroom/internal/testenv"
)

// postgres is a server of the test's own, with its data on the disk. It listens only on a socket.
type postgres struct {
	process
	tb                           testing.TB
	disk                         *disk
	programs, data, sockets, log string
	owner                        *syscall.Credential
}

func newPostgres(tb testing.TB, d *disk, dir string) *postgres {
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin")
	account, err := user.Lookup("postgres")
	if len(installed) == 0 || err != nil || os.Geteuid() != 0 {
		testenv.Lacks(tb, "needs root, the user postgres, and its server under /usr/lib/postgresql")
	}
	uid, _ := strconv.Atoi(account.Uid)
	gid, _ := strconv.Atoi(account.Gid)
	p := &postgres{
		tb: tb, disk: d, programs: installed[len(installed)-1], owner: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)},
		data: filepath.Join(d.dir, "postgres"), sockets: filepath.Join(dir, "sockets"), log: filepath.Join(dir, "postgres.log"),
	}
	check(tb, os.Mkdir(p.sockets, 0o700))
	check(tb, os.Chown(p.sockets, uid, gid))
	tb.Cleanup(func() { p.end(tb, syscall.SIGQUIT) })
	// Small segments make the write-ahead log, too, run into a full disk.
	<-p.run("initdb", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync", "--wal-segsize=1").ended
	p.start()
	return p
}

func (p *postgres) run(program string, args ...string) process {
	cmd := exec.Command(filepath.Join(p.programs, program), append([]string{"-D", p.data}, args...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: p.owner}
	return p.disk.start(cmd, p.log)
}

func (p *postgres) url() string { return "postgres://postgres@/postgres?port=5432&host=" + p.sockets }

// start returns once the server answers. One that a full disk has brought down may take a moment to go.
func (p *postgres) start() {
	testenv.Await(p.tb, "PostgreSQL to start", func() bool {
		if !p.isRunning() {
			p.process = p.run("postgres", "-h", "", "-k", p.sockets, "-p", "5432", "-c", "shared_buffers=16MB")
		}
		return !p.started().IsZero()
	})
}

// started returns when the server did, or the zero time if it does not answer.
func (p *postgres) started() (at time.Time) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if conn, err := pgx.Connect(ctx, p.url()); err == nil {
		defer conn.Close(ctx)
		_ = conn.QueryRow(ctx, "SELECT pg_postmaster_start_time()").Scan(&at) // at stays zero.
	}
	return at
}
