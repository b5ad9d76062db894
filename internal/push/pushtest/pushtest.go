// Package pushtest is the test that every driver passes, against a stand-in
// switch behind real SSH or HTTPS.
package pushtest

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
	"github.com/mudroom/mudroom/render"
)

// Driver is what is tested.
type Driver struct {
	Open   push.Opener
	Target render.Target
	// Foreign is another owner's configuration, which the switch holds in every
	// test. It may use ports from 9 up. The formats with a switchsim.Shell have a default.
	Foreign string
	// TakenPort, if it is set, is a port to which Foreign binds ACLs.
	TakenPort string
}

// Run runs every test that applies to the target.
func Run(t *testing.T, d Driver) {
	if d.Foreign == "" {
		d.Foreign, d.TakenPort = usualForeign(d.Target.Format)
	}
	tests := map[string]func(*rig){
		"Converge": converge, "PlanChangesNothing": planChangesNothing, "PastedOutput": pastedOutput, "Drift": drift,
		"Ports": ports, "Reject": rejectEveryStep, "HangUp": hangUpAtEveryStep,
		"Untrusted": untrusted, "Secrets": secrets, "Cancel": cancel, "Lease": loseLease,
	}
	traits, err := d.Target.Traits()
	if err != nil {
		t.Fatal(err)
	}
	// Elsewhere, the models share the ACLs of a VLAN.
	if traits.Ports && !traits.Routed {
		tests["OneModel"], tests["Keep"] = oneModel, keep
		if d.TakenPort != "" {
			tests["TakenPort"] = takenPort
		}
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newRig(t, d, remote.Options{}))
		})
	}
}

func usualForeign(format render.Format) (text, port string) {
	port = switchsim.PortName(string(format), 9)
	const entry = " guests\n 10 permit udp any any eq 53\n exit\ninterface "
	switch format {
	case render.IOS:
		return "ip access-list extended" + entry + port + "\n ip access-group guests in\n", port
	case render.NXOS:
		return "ip access-list" + entry + port + "\n ip port access-group guests in\n", port
	case render.EOS:
		return "configure session\nip access-list" + entry + port + "\n ip access-group guests in\ncommit\n", port
	case render.AOSCX:
		return "access-list ip" + entry + port + "\n apply access-list ip guests in\n", port
	}
	return "", ""
}

// rig is a driver and its switch, in one test.
type rig struct {
	*testing.T
	Driver
	traits render.Traits
	server *remote.Server
	login  push.Login
}

func newRig(t *testing.T, d Driver, options remote.Options) *rig {
	r := &rig{T: t, Driver: d, server: remote.Start(t, string(d.Target.Format), options)}
	traits, err := d.Target.Traits()
	r.must(err)
	r.traits, r.login = traits, r.server.Login()
	r.load("")
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// load starts over with a switch into which the text was pasted.
func (r *rig) load(text string) {
	r.server.Load(r.Foreign, text)
	r.server.With(func(sw *switchsim.Switch) {
		for n := 1; n <= hostCount; n++ {
			sw.SetPort(r.host(n).Port, switchsim.Port{Access: true, VLAN: vlan})
		}
	})
	r.server.Steps()
}

// pasted returns a switch that no driver has touched.
func (r *rig) pasted(texts ...string) *switchsim.Switch {
	sw, err := switchsim.New(string(r.Target.Format))
	r.must(err)
	for _, text := range append([]string{r.Foreign}, texts...) {
		if text != "" {
			r.must(sw.Apply(text))
		}
	}
	return sw
}

// visit logs in for f.
func (r *rig) visit(ctx context.Context, f func(push.Session) error) error {
	session, err := r.Open(ctx, r.login)
	if err != nil {
		return err
	}
	defer session.Close()
	return f(session)
}

// push plans and applies in one login.
func (r *rig) push(want push.Desired) (plan *push.Plan, err error) {
	defer r.server.AwaitLogouts()
	err = r.visit(r.Context(), func(s push.Session) error {
		if plan, err = s.Plan(r.Context(), want); err != nil {
			return err
		}
		return s.Apply(r.Context(), plan)
	})
	return plan, err
}

func (r *rig) mustPush(want push.Desired) *push.Plan {
	r.Helper()
	plan, err := r.push(want)
	r.must(err)
	return plan
}

// inStep fails the test unless a push has nothing to send.
func (r *rig) inStep(want push.Desired) *push.Plan {
	r.Helper()
	r.server.Steps()
	plan := r.mustPush(want)
	if len(plan.Lines) > 0 || len(plan.Changes) > 0 {
		r.Fatalf("the switch is in step, but the plan has %d changes and the lines %q", len(plan.Changes), plan.Lines)
	}
	r.sentNothing()
	return plan
}

func (r *rig) sentNothing() {
	r.Helper()
	steps := r.server.Steps()
	if i := slices.IndexFunc(steps, func(s remote.Step) bool { return s.Changed }); i >= 0 {
		r.Fatalf("%q changed the switch", steps[i].Command)
	}
}

// holds returns an error unless the switch is saved, does what the other does,
// has lists of the same names, and has all that is foreign.
func (r *rig) holds(want *switchsim.Switch) (err error) {
	foreign := r.pasted()
	r.server.With(func(sw *switchsim.Switch) {
		err = errors.Join(r.between(want, want).check(sw), sameNames(sw, want), includes(sw, foreign))
		if sw.Unsaved() {
			err = errors.Join(err, errors.New("the configuration is not saved"))
		}
	})
	return err
}
