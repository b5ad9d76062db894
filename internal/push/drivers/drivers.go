// Package drivers picks the mechanism by which a switch is pushed to.
package drivers

import (
	"context"
	"fmt"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/cli"
	"github.com/mudroom/mudroom/internal/push/eapi"
	"github.com/mudroom/mudroom/internal/push/junos"
	"github.com/mudroom/mudroom/internal/push/ovs"
	"github.com/mudroom/mudroom/internal/push/routeros"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/render"
)

// Open logs in to a switch as the site file says.
func Open(ctx context.Context, s site.Switch) (push.Session, error) {
	open := map[render.Format]push.Opener{
		render.IOS:      cli.OpenIOS,
		render.NXOS:     cli.OpenNXOS,
		render.AOSCX:    cli.OpenAOSCX,
		render.EOS:      eapi.Open,
		render.Junos:    junos.Open,
		render.RouterOS: routeros.Open,
		render.OVS:      ovs.Open,
	}[s.Target.Format]
	if open == nil {
		return nil, fmt.Errorf("the format %s cannot be pushed; use mudroom compile for it, and remove the switch's address", s.Target.Format)
	}
	return open(ctx, Login(s))
}

// Login says how a switch of the site file is reached.
func Login(s site.Switch) push.Login {
	return push.Login{
		Address: s.Address, User: s.User, KeyFile: s.KeyFile, PasswordFile: s.PasswordFile, EnableFile: s.EnableFile,
		KnownHosts: s.KnownHosts, TLSCA: s.TLSCA, Timeout: s.Timeout,
	}
}
