package main

import (
	"os"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/lab"
)

// TestDoctorTriesTheKernel runs in a namespace that stands for the machine. testscript has put mudroom on the path.
func TestDoctorTriesTheKernel(t *testing.T) {
	l := lab.New(t)
	t.Parallel()
	router := l.Host("router")
	router.IP("link add br0 type bridge")
	router.Run("nft add table inet mudroom-serve")
	rules := router.Run("nft -a list ruleset")

	// Another user must reach the program and the site file.
	open, err := os.MkdirTemp("/tmp", "doctor")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(open)
	site := l.Write("site.yaml", "enforcers: [nftables]\nwatch: {interfaces: [br0], relays: 192.0.2.1, relay-listen: 0.0.0.0}")
	router.Run("install -m 755 -t " + open + " " + site + " " + strings.TrimSpace(router.Run("which mudroom")))
	router.Run("chmod 777 " + open)
	want := func(as string, status int, words ...string) {
		t.Helper()
		cmd := router.Command(t.Context(), as+" "+open+"/mudroom doctor --offline --site "+open+"/site.yaml --state "+open+"/state")
		out, _ := cmd.CombinedOutput()
		for _, word := range words {
			if cmd.ProcessState.ExitCode() != status || !strings.Contains(string(out), word) {
				t.Fatalf("%s: want status %d and %q, got %v:\n%s", as, status, word, cmd.ProcessState, out)
			}
		}
	}
	const tried, nobody = "the kernel took trial rules", "setpriv --reuid 65534 --regid 65534 --clear-groups"
	router.Sysctl("netfilter/nf_conntrack_tcp_loose", "1")
	router.Sysctl("bridge/bridge-nf-filter-vlan-tagged", "0")
	want("env", 3, tried, "sysctl -w net.netfilter.nf_conntrack_tcp_loose=0", "sysctl -w net.bridge.bridge-nf-filter-vlan-tagged=1", "2 errors")

	router.Sysctl("netfilter/nf_conntrack_tcp_loose", "0")
	router.Sysctl("bridge/bridge-nf-filter-vlan-tagged", "1")
	want("env", 0, tried)
	want(nobody, 3, "CAP_NET_ADMIN", "CAP_NET_RAW", "CAP_NET_BIND_SERVICE", "3 errors")
	const granted = "+net_admin,+net_raw,+net_bind_service"
	asUser := tried
	if router.Command(t.Context(), nobody+" unshare -Urn true").Run() != nil {
		asUser = "the kernel was not tried"
	}
	want(nobody+" --inh-caps "+granted+" --ambient-caps "+granted, 0, asUser)

	router.Run("install -d -o 65534 " + open + "/state")
	want("env", 0, "belongs to another user")
	router.Run("chown 0 " + open + "/state")
	want(nobody, 3, "cannot write to "+open+"/state")
	router.Run("rmdir " + open + "/state")
	router.Run("chmod 755 " + open)
	want(nobody, 3, "cannot make "+open+"/state in")
	if out, _ := router.Command(t.Context(), nobody+" "+open+"/mudroom init "+open+"/new.yaml").CombinedOutput(); !strings.Contains(string(out), "name another file") {
		t.Errorf("init says %s", out)
	}
	if after := router.Run("nft -a list ruleset"); after != rules {
		t.Errorf("the machine's rules have become\n%s", after)
	}
}
