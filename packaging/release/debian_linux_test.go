package main

import (
	"debug/elf"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/internal/testservice"
)

const (
	lampMAC     = "02:00:5e:10:00:01"
	routerMAC   = "02:00:5e:00:00:01"
	install     = "dpkg --no-triggers --force-unsafe-io --install "
	routersSite = `
local-networks: [10.20.0.0/16]
thing-networks: [10.20.4.0/22]
controllers: {"https://lights.example/controller": [10.20.1.5]}
hosts: /usr/share/doc/mudroom/examples/campus/hosts
mirror: /usr/share/doc/mudroom/examples/campus/mirror
trust: [/usr/share/doc/mudroom/examples/campus/trust/lights.pem]
watch: {interfaces: [lan]}
enforcers: [nftables]
push: {syslog: 127.0.0.1} # Port 514 needs a capability too.
`
)

// router is a machine that has the package, between a lamp and its controller.
type router struct {
	*machine
	lab          *lab.Lab
	lamp, campus *lab.Host
}

// TestDebianPackage follows the package through its life.
func TestDebianPackage(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	for _, program := range []string{"nfpm", "systemd-analyze", "man", "zsh", "fish"} {
		testenv.Program(t, program)
	}
	r := &router{newMachine(t, l), l, l.Host("lamp"), l.Host("campus")}
	first, second := buildTwoReleases(t, filepath.Join(l.Dir, "dist"))

	r.sh(install + first)
	r.want("cat /run/asked; rm /run/asked", "start mudroom.service")
	r.want("systemctl --root=/ is-enabled mudroom", "enabled")
	r.checkContents()
	r.checkUnit()
	r.serve()() // The site file must do as it comes.
	wantIn(t, r.sh("runuser -u mudroom -- mudroom doctor --offline --site /etc/mudroom/site.yaml --state /var/lib/mudroom || test $? = 3"), "/var/lib/mudroom")

	r.wire()
	r.checkCapabilitiesAreNeeded()
	stop := r.serve()
	r.checkEnforcing()
	r.sh("mudroom quarantine " + lampMAC + " --reason upgrading")
	l.Await("the quarantine", func() bool { return !r.lampReaches("8443") })
	r.sh("mudroom backup /run/mudroom.backup")
	const own = "cd /etc; sha256sum mudroom/site.yaml default/mudroom /var/lib/mudroom/admin.token"
	before := strings.TrimSpace(r.sh(own))
	checkKept := func() {
		t.Helper()
		defer r.serve()()
		r.want(own, before)
		wantIn(t, r.sh("mudroom devices"), "quarantined")
	}

	r.sh("systemctl --root=/ disable mudroom; " + install + second)
	r.want("cat /run/asked; rm /run/asked", "restart mudroom.service")
	r.want("systemctl --root=/ is-enabled mudroom || true", "disabled")
	stop()
	checkKept()

	r.sh("dpkg --no-triggers --remove mudroom; test ! -e /usr/bin/mudroom")
	r.want("cat /run/asked", "stop mudroom.service")
	if r.lampReaches("8443") {
		t.Error("removing the package ended the quarantine")
	}
	r.sh(install + second)
	checkKept()

	r.sh("rm /var/lib/mudroom/mudroom.db*; mudroom restore /run/mudroom.backup")
	checkKept() // Root restored it, and the service's user can open it.

	wantIn(t, r.sh("dpkg --no-triggers --purge mudroom; test ! -e /etc/mudroom; test -s /var/lib/mudroom/mudroom.db"), "store stays")
	if _, err := os.Stat("/lib/systemd/system/mudroom.service"); err == nil {
		t.Error("the package was installed on the real machine")
	}
}

// buildTwoReleases returns two packages. The second is the first with a higher version, which spares a link.
func buildTwoReleases(t *testing.T, dist string) (first, second string) {
	o, err := parseOptions([]string{"-targets", "linux/" + runtime.GOARCH, "-version", "v1.2.3-rc.1", "-keep-paths", "-out", dist}, os.Stderr)
	check(t, err)
	check(t, release(o, io.Discard))
	program, pack := "mudroom-1.2.3-rc.1-linux-"+runtime.GOARCH, "mudroom_1.2.3~rc.1_"+runtime.GOARCH+".deb"
	wantIn(t, output(t, dist, []string{"LC_ALL=C"}, "sha256sum", "--check", "--strict", checksumsFile), program+": OK", pack+": OK", noticesFile+": OK", "LICENSE: OK")

	binary, err := elf.Open(filepath.Join(dist, program))
	check(t, err)
	defer binary.Close()
	if binary.Section(".interp") != nil || binary.Section(".dynamic") != nil {
		t.Error("the program is not static")
	}

	b := builder{root: testenv.Root(t), scratch: dist}
	check(t, b.writeShare(filepath.Join(dist, program), ""))
	second, err = b.pack(filepath.Join(dist, program), runtime.GOARCH, "1.2.3")
	check(t, err)
	return filepath.Join(dist, pack), second
}

func (r *router) checkContents() {
	r.want("mudroom --version", "mudroom version v1.2.3-rc.1")
	r.want("dpkg --verify mudroom", "")
	r.want("stat -c '%a %U' /var/lib/mudroom /etc/default/mudroom /etc/mudroom/site.yaml", "700 mudroom\n600 root\n644 root")
	r.want(`find $(dpkg --listfiles mudroom | grep mudroom) -maxdepth 0 ! -user root -o -perm /022 -o ! -perm -004`, "/etc/default/mudroom")
	wantIn(r.t, r.sh("runuser -u nobody -- mudroom compile --site /usr/share/doc/mudroom/examples/campus/site.yaml --offline --format ios"), lampsACL...)
	wantIn(r.t, r.sh("man mudroom"), "mudroom compile", "/etc/mudroom/site.yaml")

	notices := r.sh("cat /usr/share/doc/mudroom/" + noticesFile)
	wantIn(r.t, notices, "Mozilla Public License", "The Go Authors")
	for line := range strings.Lines(output(r.t, "", nil, "go", "version", "-m", filepath.Join(r.lab.Dir, "dist", "mudroom-1.2.3-rc.1-linux-"+runtime.GOARCH))) {
		if fields := strings.Fields(line); len(fields) > 2 && fields[0] == "dep" {
			wantIn(r.t, notices, "\n"+fields[1]+"@"+fields[2]+"\n")
		}
	}

	wantIn(r.t, r.sh(`bash -c '. /usr/share/bash-completion/bash_completion; __load_completion mudroom; complete -p mudroom'`), "__start_mudroom")
	r.want(`zsh -fc 'autoload compinit; compinit -D; print $_comps[mudroom]'`, "_mudroom")
	wantIn(r.t, r.sh(`fish -c 'complete --do-complete "mudroom quar"'`), "quarantine")
}

func (r *router) checkUnit() {
	r.want("systemd-analyze verify --recursive-errors=no /lib/systemd/system/mudroom.service", "")
	r.sh("systemd-analyze security --offline=true --threshold=25 /lib/systemd/system/mudroom.service")
}

// serve runs the unit's command.
func (r *router) serve() (stop func()) {
	unit := r.unit()
	return r.Start(r.within()+r.starter(unit, unit["AmbientCapabilities"]), "msg=ready")
}

func (r *router) starter(unit map[string]string, capabilities string) string {
	return "unshare --mount env -i PATH=/usr/bin D=$D sh " + r.lab.Write("unit.sh", unitScript(unit, capabilities))
}

// wire makes the machine a router, by the steps in docs/install.md.
func (r *router) wire() {
	r.Link("lan", r.lamp, "eth0", lampMAC)
	r.Link("up0", r.campus, "eth0", "")
	r.IP("link set lan address "+routerMAC, "address add 10.20.4.1/24 dev lan", "address add 10.20.1.1/24 dev up0")
	r.lamp.IP("address add 10.20.4.11/24 dev eth0", "route add default via 10.20.4.1")
	r.campus.IP("address add 10.20.1.5/24 dev eth0", "route add default via 10.20.1.1")
	r.Sysctl("ipv4/ip_forward", "1")
	for _, port := range []string{"8443", "22"} {
		check(r.t, r.campus.Do(func() error {
			listener, err := net.Listen("tcp4", "10.20.1.5:"+port)
			if err == nil {
				r.t.Cleanup(func() { listener.Close() })
			}
			return err
		}))
		r.lab.Await("the open network to carry port "+port, func() bool { return r.lampReaches(port) })
	}
	r.lab.Write("site.yaml", routersSite)
	r.sh(`sysctl --load /usr/share/doc/mudroom/examples/systemd/sysctl.conf
		cp $D/site.yaml /etc/mudroom/site.yaml
		echo 'MUDROOM_FLAGS=--offline' >>/etc/default/mudroom`)
}

// checkCapabilitiesAreNeeded also shows that the test gives the service no more than it means to.
func (r *router) checkCapabilitiesAreNeeded() {
	unit := r.unit()
	for _, capability := range strings.Fields(unit["AmbientCapabilities"]) {
		out, err := r.try("timeout 60 " + r.starter(unit, strings.Replace(unit["AmbientCapabilities"], capability, "", 1)))
		if err == nil || strings.Contains(out, "msg=ready") || !strings.Contains(out, "permi") && !strings.Contains(out, capability) {
			r.t.Errorf("without %s: %v\n%s", capability, err, out)
		}
	}
}

func (r *router) checkEnforcing() {
	request, ack := testservice.Lease{
		MAC: lampMAC, URL: "https://lights.example/mud/lamp-l2.json", Address: "10.20.4.11", ServerMAC: routerMAC, Server: "10.20.4.1",
	}.Frames(r.t)
	fromLamp, fromRouter := testservice.Sender(r.t, r.lamp, "eth0"), testservice.Sender(r.t, r.Host, "lan")
	r.lab.Await("the lamp to be confined", func() bool {
		fromLamp(request)
		fromRouter(ack)
		record := strings.ReplaceAll(r.sh("mudroom devices --json"), " ", "")
		return strings.Contains(record, `"state":"enforced"`) && strings.Contains(record, `"confirmed":true`) && strings.Contains(record, "10.20.4.11")
	})
	r.lab.Await("the lamp to reach its controller", func() bool { return r.lampReaches("8443") })
	if r.lampReaches("22") {
		r.t.Error("the lamp reaches a port that its file does not name")
	}
	r.lab.Await("the violation to be reported", func() bool { return strings.Contains(r.sh("mudroom events"), "violation.seen") })

	// 0x3400 is CAP_NET_BIND_SERVICE, CAP_NET_ADMIN and CAP_NET_RAW.
	r.want(`grep -E '^(CapEff|CapBnd|NoNewPrivs)' /proc/$(cat $D/pid)/status | cut -f2; ps -o user= $(cat $D/pid)`, "0000000000003400\n0000000000003400\n1\nmudroom")
	r.sh("MAINPID=$(cat $D/pid); " + r.unit()["ExecReload"])
	r.lab.Await("the reload", func() bool { return strings.Contains(r.sh("mudroom events"), "site.reloaded") })
}

func (r *router) lampReaches(port string) bool {
	return r.lamp.Do(func() error {
		conn, err := net.DialTimeout("tcp4", "10.20.1.5:"+port, 500*time.Millisecond)
		if err == nil {
			conn.Close()
		}
		return err
	}) == nil
}
