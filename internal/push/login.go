package push

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/textfile"
)

// Patience is the Timeout, or its default.
func (l Login) Patience() time.Duration { return cmp.Or(l.Timeout, time.Minute) }

// HostPort is the Address, with this port if it names none.
func (l Login) HostPort(port string) string {
	if _, _, err := net.SplitHostPort(l.Address); err == nil {
		return l.Address
	}
	return net.JoinHostPort(strings.Trim(l.Address, "[]"), port)
}

// Connect dials with the login's dialer. Nothing is written once the context's lease has ended.
func (l Login) Connect(ctx context.Context, network, address string) (net.Conn, error) {
	lease, dial := LeaseOf(ctx), l.Dial
	if err := lease.Check(); err != nil {
		return nil, err
	}
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	conn, err := dial(ctx, network, address)
	if err != nil || lease == nil {
		return conn, err
	}
	return leasedConn{conn, lease}, nil
}

// ReadSecret returns the one line of a password file, or "" if path is "".
func ReadSecret(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	line, err := textfile.Secret(path)
	if strings.ContainsFunc(line, func(c rune) bool { return c < ' ' }) {
		return "", fmt.Errorf("%s: the password has a control character, which a switch would take for a key", path)
	}
	return line, err
}
