package resolve_test

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mud"
	"github.com/mudroom/mudroom/resolve"
)

func Example() {
	const hub = "https://lights.example/hub"
	lamp := resolve.Subject{File: &mud.File{FromDevice: []mud.Entry{{
		Name: "hub", Action: acl.Permit, IPv4: true, Classes: mud.Classes{Controller: hub},
	}}}}

	// The file names a class, and only the site knows who is in it.
	var site resolve.Site
	_, warnings := resolve.New(site, nil, nil, time.Now()).Policy(lamp)
	fmt.Printf("%s\n%s:\n  %s\n", warnings[0].Message, warnings[0].Under, warnings[0].Fix)

	site.Controllers = map[string]resolve.Hosts{hub: {Prefixes: []netip.Prefix{netip.MustParsePrefix("10.20.1.5/32")}}}
	policy, _ := resolve.New(site, nil, nil, time.Now()).Policy(lamp)
	for _, peer := range []string{"10.20.1.5", "10.20.1.6"} {
		action, _ := policy.Decide(acl.FromThing, acl.Packet{
			Family: acl.IPv4, Protocol: acl.TCP, Peer: netip.MustParseAddr(peer), ThingPort: 50000, PeerPort: 443,
		})
		fmt.Println(action, peer)
	}
	// Output:
	// entry "hub" matches nothing: controller "https://lights.example/hub" has no address
	// controllers:
	//   https://lights.example/hub: [ADDRESS]
	// permit 10.20.1.5
	// deny 10.20.1.6
}
