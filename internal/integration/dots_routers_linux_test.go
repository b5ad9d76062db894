package integration

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/osrg/gobgp/v4/api"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

const bgpFamilies = "[{config: {afi-safi-name: ipv4-unicast}}, {config: {afi-safi-name: ipv6-unicast}}, {config: {afi-safi-name: ipv4-flowspec}}, {config: {afi-safi-name: ipv6-flowspec}}]"

// startBGP runs a gobgpd on the gateway, whose API wants a client's certificate, and
// its peer beyond. It returns a function that lists the peer's IPv4 routes of a kind.
func (s *dotsScene) startBGP() (routes func(api.Family_Safi) []string) {
	s.Write("edge.yaml", `
global: {config: {as: 65002, router-id: 192.0.2.10}}
dynamic-neighbors: [{config: {prefix: 192.0.2.1/32, peer-group: campus}}]
peer-groups: [{config: {peer-group-name: campus, peer-as: 65001}, afi-safis: `+bgpFamilies+`}]`)
	s.Write("campus.yaml", `
global: {config: {as: 65001, router-id: 192.0.2.1}}
neighbors: [{config: {neighbor-address: 192.0.2.10, peer-as: 65002}, timers: {config: {connect-retry: 1}}, afi-safis: `+bgpFamilies+`}]`)
	const gobgpd = "gobgpd -t yaml --api-hosts 127.0.0.1:50051 --pprof-disable -f "
	s.cloud.Start(gobgpd+"$D/edge.yaml", "gobgpd started")
	s.gateway.Start(gobgpd+"$D/campus.yaml --tls --tls-cert-file $D/dots.pem --tls-key-file $D/dots.key --tls-client-ca-file $D/dots-ca.pem", "Peer Up")

	conn := must(grpc.NewClient("passthrough:///127.0.0.1:50051", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) { return s.cloud.Dial(ctx, "tcp", address) })))
	s.t.Cleanup(func() { conn.Close() })
	return func(kind api.Family_Safi) (all []string) {
		request := &api.ListPathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Family: &api.Family{Afi: api.Family_AFI_IP, Safi: kind}}
		for stream := must(api.NewGoBgpServiceClient(conn).ListPath(s.t.Context(), request)); ; {
			answer, err := stream.Recv()
			if errors.Is(err, io.EOF) {
				return all
			}
			all = append(all, must(answer, err).GetDestination().GetPrefix())
		}
	}
}

func TestDOTSMovesAMitigationAmongRoutersAsTheSiteSays(t *testing.T) {
	s := newDOTSScene(t)
	routes := s.startBGP()
	var arista *remote.Server
	s.in(s.gateway, func() error {
		arista = remote.Start(t, "eos", remote.Options{})
		return nil
	})
	login := arista.Login()
	site := func(blocker string) string {
		return fmt.Sprintf(`push: {automatic: false}
switches: {border: {format: eos, address: %q, user: %s, password-file: %q, tls-ca: %q}}
%s  blockers:
    holes: {type: blackhole, address: 127.0.0.1, next-hop: 192.0.2.99, whole-targets: true, <<: &tls {ca: dots-ca.pem, cert: soc.pem, key: soc.key}}
    flows: {type: flowspec, address: 127.0.0.1, <<: *tls}
    uplink: {type: arista, switch: border, interface: Ethernet48}
  customers: {common-name: soc.campus.example, prefixes: [10.20.0.0/16, "2001:db8:20::/48"], request-blockers: [%s]}
`, login.Address, login.User, login.PasswordFile, login.TLSCA, dotsDoors, blocker)
	}
	s.serve(site("holes"), "")
	s.mitigate(signalPort, 1, s.laptop, 5000, 3600, "2.01")
	s.awaitMitigating(signalPort, 1)

	target := s.laptop.addresses[0].String()
	filtering := func() (blockers []string) {
		if slices.Contains(routes(api.Family_SAFI_UNICAST), target+"/32") {
			blockers = append(blockers, "holes")
		}
		if flows := strings.Join(routes(api.Family_SAFI_FLOW_SPEC_UNICAST), ""); strings.Contains(flows, target) && strings.Contains(flows, "5000") {
			blockers = append(blockers, "flows")
		}
		arista.With(func(sw *switchsim.Switch) {
			if strings.Contains(sw.String(), target) {
				blockers = append(blockers, "uplink")
			}
		})
		return blockers
	}
	for _, blocker := range []string{"holes", "flows", "uplink", ""} {
		s.Write("site.yaml", site(blocker))
		s.check(s.service.Process().Signal(syscall.SIGHUP))
		s.Await(fmt.Sprintf("only [%s] to filter", blocker), func() bool { return strings.Join(filtering(), " ") == blocker })
	}
	if status := s.status(signalPort, 1).Status; status != "attack-exceeded-capability" {
		t.Errorf("with no blocker, the status is %s", status)
	}

	// Its exit status tells of findings in other areas.
	checks, _ := s.gateway.Command(t.Context(), s.program+" doctor --site $D/site.yaml --state $D/state").Output()
	if strings.Count(string(checks), "was reached at") != 3 {
		t.Errorf("doctor did not reach all blockers:\n%s", checks)
	}
}
