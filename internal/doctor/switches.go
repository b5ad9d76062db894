package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/render"
)

// answersPerVisit bounds the whole of one switch's check, in timeouts.
const answersPerVisit = 6

// pushedTo returns the switches that have an address, by name.
func pushedTo(at *site.Site) (switches []site.Switch) {
	for _, key := range slices.Sorted(maps.Keys(at.Switches)) {
		if at.Switches[key].Address != "" {
			switches = append(switches, at.Switches[key])
		}
	}
	return switches
}

func checkSwitches(ctx context.Context, s *sheet) {
	switches := pushedTo(s.Site)
	checkEach(ctx, s, switches, s.Site.Push.WithDefaults().Parallel, checkSwitch)
	if s.Offline && len(switches) > 0 {
		s.add(Skipped, report.Count(len(switches), "switch", "switches"), "--offline logs in to none", "")
	}
}

func checkSwitch(ctx context.Context, s *sheet, listed site.Switch) {
	switch format := listed.Target.Format; {
	case format == "":
		s.add(Error, listed.Name, "has an address and no format", "give it a platform or a format")
		return
	case format != render.OVS && (listed.User == "" || listed.KeyFile+listed.PasswordFile == ""):
		s.add(Error, listed.Name, "has an address and no login", "give it, or push, a user and a key-file or a password-file")
		return
	case s.Offline:
		return
	}
	listed.Timeout = cmp.Or(s.Timeout, listed.Timeout, DefaultTimeout)
	whole := answersPerVisit * listed.Timeout
	ctx, cancel := context.WithTimeoutCause(ctx, whole, fmt.Errorf("it was not read in %v", whole))
	defer cancel()
	session, err := s.OpenSwitch(ctx, listed)
	if err != nil {
		stage, mend := diagnose(err)
		if listed.Target.Format == render.OVS {
			stage, mend = "cannot be opened", "check that ovs-ofctl is installed, that ovs-vsctl list-br shows the address, and that this user may open the bridge's socket"
		}
		s.fail(listed.Name, fmt.Errorf("%s: %w", stage, err), mend)
		return
	}
	defer func() { _ = session.Close() }() // Nothing was changed.
	plan, err := session.Plan(ctx, push.Desired{Target: listed.Target})
	if err != nil {
		s.fail(listed.Name, fmt.Errorf("cannot be read: %w", err), "check its format, and that the account may show the whole configuration; if it is slow, raise --timeout")
		return
	}
	s.ok(listed.Name, "logged in at %s and read it; it holds %s of Mudroom's", listed.Address, report.Count(plan.Held, "ACL"))
}

// diagnose says how far a failed login came. The SSH library has no types for its refusals.
func diagnose(err error) (stage, mend string) {
	dial, _ := errors.AsType[*net.OpError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch text := err.Error(); {
	case dial != nil && dial.Op == "dial":
		return "cannot be reached", "check its address, that SSH, NETCONF or eAPI is on, and that its management ACL lets this machine in"
	case untrusted, strings.Contains(text, "host key"):
		return "is not known to be itself", "check its known-hosts or tls-ca"
	case strings.Contains(text, "unable to authenticate"), strings.Contains(text, "refused the password"):
		return "refuses the login", "check user, and key-file or password-file, against the account on the switch"
	}
	return "the login failed", "check its format, address and login keys, and that the account is privileged; if it is slow, raise --timeout"
}
