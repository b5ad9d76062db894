package nftables_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/enforcers/nftables"
)

// This confines one thing to NTP in a network namespace of its own, and mends
// the rules when another program removes them. It needs root.
func Example() {
	namespace := fmt.Sprint("example-", os.Getpid())
	must(exec.Command("ip", "netns", "add", namespace).Run())
	defer func() { must(exec.Command("ip", "netns", "delete", namespace).Run()) }()
	inside := func(command ...string) {
		must(exec.Command("ip", append([]string{"netns", "exec", namespace}, command...)...).Run())
	}
	inside("sysctl", "net.netfilter.nf_conntrack_tcp_loose=0")

	enforcer, err := nftables.Open(nftables.Options{Namespace: "/run/netns/" + namespace})
	must(err)
	defer enforcer.Close()

	ctx := context.Background()
	ntp := []acl.Rule{{Action: acl.Permit, Match: acl.Match{Protocol: acl.Exactly(acl.UDP), PeerPorts: acl.Exactly(123)}}}
	must(enforcer.Replace(ctx, enforcers.State{
		Policies: map[string]enforcers.Policy{"clock": {Policy: acl.Policy{From: ntp, To: ntp}}},
		Bindings: []enforcers.Binding{{MAC: acl.MAC{0x02, 0x17, 0x88, 0, 0, 1}, Policy: "clock"}},
	}))

	inside("nft", "delete", "table", "inet", "mudroom-serve")
	for range 2 {
		drift, err := enforcer.Repair(ctx)
		must(err)
		fmt.Println("drift:", drift)
	}
	// Output:
	// drift: [table inet mudroom-serve is missing]
	// drift: []
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
