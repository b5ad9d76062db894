package bgp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mudroom/mudroom/internal/inert"
	"github.com/mudroom/mudroom/internal/push"
)

const (
	// pathID marks our routes. The daemon keeps a path for each identifier, withdraws
	// by it, and does not pass it on to its peers.
	pathID = 85209132
	// patience bounds each call.
	patience = 30 * time.Second
	// maxLocalRoutes bounds what is kept of a reading.
	maxLocalRoutes = 1_000_000
)

// daemon speaks GoBGP's API, with routes in their wire form: that is the same in
// what is sent and what is read, and needs none of GoBGP's code but the API's own.
type daemon struct {
	Config
	conn *grpc.ClientConn
}

func (d *daemon) connect() (err error) {
	security, dial := insecure.NewCredentials(), d.Dial
	if d.TLS != nil {
		security = credentials.NewTLS(d.TLS)
	}
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	d.conn, err = grpc.NewClient("passthrough:///"+d.Address, grpc.WithTransportCredentials(security),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) { return dial(ctx, "tcp", address) }))
	return err
}

func (d *daemon) close() error {
	conn := d.conn
	if d.conn = nil; conn == nil {
		return nil
	}
	return conn.Close()
}

// call drops the connection after an error, so that the next try does not wait out gRPC's back-off.
func (d *daemon) call(ctx context.Context, f func(context.Context, api.GoBgpServiceClient) error) error {
	if d.conn == nil {
		if err := d.connect(); err != nil {
			return fmt.Errorf("GoBGP at %s: %w", d.Address, err)
		}
	}
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := f(bounded, api.NewGoBgpServiceClient(d.conn))
	if err == nil {
		return nil
	}
	_ = d.close()
	switch s := status.Convert(err); {
	case ctx.Err() != nil:
		return ctx.Err()
	case s.Code() == codes.Unimplemented:
		return fmt.Errorf("the daemon at %s lacks the API of GoBGP version 4 (%q), as version 3 and older do; run gobgpd 4 there", d.Address, s.Message())
	case s.Code() == codes.Unavailable, s.Code() == codes.DeadlineExceeded:
		return fmt.Errorf("GoBGP at %s does not answer (%q); compare its --api-hosts and --tls with the blocker's settings", d.Address, s.Message())
	default:
		return fmt.Errorf("GoBGP at %s: %q", d.Address, s.Message())
	}
}

func (d *daemon) change(ctx context.Context, f func(context.Context, api.GoBgpServiceClient) error) error {
	if err := push.LeaseOf(ctx).Check(); err != nil {
		return err
	}
	return d.call(ctx, f)
}

func (f family) api() *api.Family {
	return &api.Family{Afi: api.Family_Afi(f.afi), Safi: api.Family_Safi(f.safi)}
}

func pathOf(key routeKey, attributes [][]byte) *api.Path {
	return &api.Path{Family: key.family.api(), NlriBinary: []byte(key.nlri), PattrsBinary: attributes, Identifier: pathID}
}

// announce adds a route, or replaces our own for the same packets.
func (d *daemon) announce(ctx context.Context, key routeKey, attributes [][]byte) error {
	return d.change(ctx, func(ctx context.Context, client api.GoBgpServiceClient) error {
		path := pathOf(key, attributes)
		path.Age = timestamppb.Now()
		_, err := client.AddPath(ctx, &api.AddPathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Path: path})
		return err
	})
}

func (d *daemon) withdraw(ctx context.Context, key routeKey) error {
	return d.change(ctx, func(ctx context.Context, client api.GoBgpServiceClient) error {
		path := pathOf(key, nil)
		path.IsWithdraw = true
		// A request with no path would remove every owner's routes.
		_, err := client.DeletePath(ctx, &api.DeletePathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Path: path})
		return err
	})
}

func (d *daemon) read(ctx context.Context, families []family) (*view, error) {
	v := &view{own: map[routeKey]heldRoute{}, others: map[routeKey]string{}, carried: map[family]bool{}}
	return v, d.call(ctx, func(ctx context.Context, client api.GoBgpServiceClient) error {
		for _, f := range families {
			// A daemon that is set up for one family alone has no table for the other.
			if err := d.readTable(ctx, client, f, v); err != nil && !strings.HasSuffix(status.Convert(err).Message(), f.String()+" not supported") {
				return err
			}
		}
		return readSessions(ctx, client, families, v)
	})
}

func (d *daemon) readTable(ctx context.Context, client api.GoBgpServiceClient, f family, v *view) error {
	stream, err := client.ListPath(ctx, &api.ListPathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Family: f.api(), EnableOnlyBinary: true})
	if err != nil {
		return err
	}
	return each(stream, func(answer *api.ListPathResponse) error {
		text := inert.Line(answer.GetDestination().GetPrefix())
		for _, path := range answer.GetDestination().GetPaths() {
			switch key := (routeKey{f, string(path.GetNlriBinary())}); {
			case path.GetNeighborIp() != "":
			case path.GetIdentifier() == pathID:
				v.own[key] = heldRoute{text, fingerprint(path.GetPattrsBinary()), path.GetBest()}
			default:
				v.others[key] = text
			}
		}
		if len(v.own)+len(v.others) > maxLocalRoutes {
			return fmt.Errorf("it originates more than %d routes; give Mudroom a daemon of its own", maxLocalRoutes)
		}
		return nil
	})
}

func readSessions(ctx context.Context, client api.GoBgpServiceClient, families []family, v *view) error {
	stream, err := client.ListPeer(ctx, &api.ListPeerRequest{})
	if err != nil {
		return err
	}
	return each(stream, func(answer *api.ListPeerResponse) error {
		state := answer.GetPeer().GetState()
		for _, f := range families {
			if state.GetSessionState() == api.PeerState_SESSION_STATE_ESTABLISHED && f.isIn(state.GetLocalCap()) && f.isIn(state.GetRemoteCap()) {
				v.carried[f] = true
			}
		}
		return nil
	})
}

func (f family) isIn(capabilities []*api.Capability) bool {
	return slices.ContainsFunc(capabilities, func(c *api.Capability) bool {
		offered := c.GetMultiProtocol().GetFamily()
		return offered.GetAfi() == api.Family_Afi(f.afi) && offered.GetSafi() == api.Family_Safi(f.safi)
	})
}

func each[T any](stream grpc.ServerStreamingClient[T], take func(*T) error) error {
	for {
		answer, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = take(answer)
		}
		if err != nil {
			return err
		}
	}
}
