package main

import (
	"bufio"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/testenv"
)

// machine is a throwaway view of this one: a lab host, and a mount namespace in
// which all that dpkg writes goes to memory. The checkout is hidden there.
type machine struct {
	*lab.Host
	t      *testing.T
	holder int
}

// With /run hidden, nothing reaches a systemd that runs here. The package's
// scripts believe in one, and a stand-in notes what they ask of it.
const makeMachine = `set -e
mkdir "$1/layers"
mount -t tmpfs layers "$1/layers"
for top in etc usr var; do
	mkdir "$1/layers/$top" "$1/layers/$top.work"
	mount -t overlay -o "lowerdir=/$top,upperdir=$1/layers/$top,workdir=$1/layers/$top.work" overlay "/$top"
done
mount -t tmpfs -o mode=755 run /run
mount -t tmpfs checkout "$2"
rm -rf /etc/mudroom /etc/default/mudroom /var/lib/mudroom
rm -f /etc/dpkg/dpkg.cfg.d/* # Small images leave out documents.
mkdir -p /run/systemd/system
printf '#!/bin/sh\necho "$@" >>/run/asked\n' >/usr/bin/deb-systemd-invoke
echo ready
exec cat`

func newMachine(t *testing.T, l *lab.Lab) *machine {
	for _, program := range []string{"dpkg", "deb-systemd-helper", "adduser", "nsenter", "setpriv"} {
		testenv.Program(t, program)
	}
	if exec.Command("dpkg-query", "--show", "mudroom").Run() == nil {
		testenv.Lacks(t, "needs a machine on which the package mudroom is not installed")
	}
	if lib, err := filepath.EvalSymlinks("/lib"); err != nil || lib != "/usr/lib" {
		testenv.Lacks(t, "needs /lib to be a link to /usr/lib")
	}
	holder := exec.CommandContext(t.Context(), "unshare", "--mount", "--propagation", "private", "sh", "-c", makeMachine, "sh", l.Dir, testenv.Root(t))
	holder.Dir = "/"
	_, err := holder.StdinPipe() // It ends when this closes, even if the test is killed.
	check(t, err)
	said, err := holder.StdoutPipe()
	check(t, err)
	holder.Stderr = holder.Stdout
	check(t, holder.Start())
	t.Cleanup(func() { _ = holder.Wait() })
	if line, _ := bufio.NewReader(said).ReadString('\n'); line != "ready\n" {
		testenv.Lacks(t, "needs a mount namespace with overlays: %s", line)
	}
	return &machine{l.Host("machine"), t, holder.Process.Pid}
}

// within is the start of a command line that runs on the machine.
func (m *machine) within() string { return fmt.Sprintf("nsenter --target %d --mount ", m.holder) }

func (m *machine) try(script string) (string, error) {
	cmd := m.Command(m.t.Context(), m.within()+"env -i PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 HOME=/run D=$D sh -ec")
	cmd.Args = append(cmd.Args, script)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// sh runs a script as root, which must succeed. $D is the lab's folder.
func (m *machine) sh(script string) string {
	m.t.Helper()
	out, err := m.try(script)
	check(m.t, err, script, "\n", out)
	return out
}

func (m *machine) want(script, want string) {
	m.t.Helper()
	if got := strings.TrimSpace(m.sh(script)); got != want {
		m.t.Errorf("%s\ngot  %q\nwant %q", script, got, want)
	}
}

// unit returns the installed unit's settings.
func (m *machine) unit() map[string]string {
	settings := map[string]string{}
	for line := range strings.Lines(m.sh("cat /lib/systemd/system/mudroom.service")) {
		if key, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && !strings.HasPrefix(key, "#") {
			settings[key] = value
		}
	}
	return settings
}

// unitScript does what systemd would to start the unit, as far as its user,
// capabilities and writable folders go, but with only these of its capabilities.
func unitScript(unit map[string]string, capabilities string) string {
	list := func(names string) string {
		return "-all," + strings.ToLower(strings.ReplaceAll(strings.Join(strings.Fields(names), ","), "CAP_", "+"))
	}
	state := "/var/lib/" + unit["StateDirectory"]
	return fmt.Sprintf(`set -e
mount --bind %[1]s %[1]s
for top in /etc /usr /var; do mount -o remount,bind,ro $top; done
mount --bind -o ro /proc/sys /proc/sys
set -a; . %[2]s; set +a
echo $$ >"$D/pid"
umask %[3]s
exec env STATE_DIRECTORY=%[1]s HOME=%[1]s setpriv --reuid %[4]s --regid %[5]s --init-groups --no-new-privs \
	--bounding-set %[6]s --inh-caps %[7]s --ambient-caps %[7]s %[8]s
`, state, strings.TrimPrefix(unit["EnvironmentFile"], "-"), unit["UMask"], unit["User"], unit["Group"],
		list(unit["CapabilityBoundingSet"]), list(capabilities), unit["ExecStart"])
}
