// Package ovs makes an Open vSwitch bridge on this host hold its flows. It runs
// the programs that come with the switch, knows its own flows by their cookie,
// and changes them in one bundle.
package ovs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/push"
)

type session struct {
	bridge string
	// folder holds the switch's sockets. It is "" for the usual place.
	folder  string
	timeout time.Duration
	lease   push.Lease

	// These belong to the last plan.
	plan       *push.Plan
	held, want flows
}

// Open reaches a bridge by its name, or by its socket, as in
// unix:/run/openvswitch/br0.mgmt.
func Open(ctx context.Context, login push.Login) (push.Session, error) {
	s := &session{bridge: login.Address, timeout: login.Patience(), lease: push.LeaseOf(ctx)}
	if path := strings.TrimPrefix(login.Address, "unix:"); filepath.IsAbs(path) && filepath.Ext(path) == ".mgmt" {
		s.folder, s.bridge = filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), ".mgmt")
	}
	if s.bridge == "" || strings.ContainsAny(s.bridge, `:/\`) || strings.ContainsAny(s.bridge[:1], "-.") {
		return nil, fmt.Errorf("%q is not a bridge of this host: give its name, or its socket, as in unix:/run/openvswitch/br0.mgmt", login.Address)
	}
	if _, err := s.ofctl(ctx, "", "dump-table-desc", s.socket()); err != nil {
		return nil, fmt.Errorf("bridge %s must be running and allow OpenFlow14: %w", s.bridge, err)
	}
	return s, nil
}

func (s *session) Close() error { return nil }

// socket names the bridge to ovs-ofctl.
func (s *session) socket() string {
	if s.folder == "" {
		return s.bridge
	}
	return "unix:" + filepath.Join(s.folder, s.bridge+".mgmt")
}

func (s *session) Plan(ctx context.Context, desired push.Desired) (*push.Plan, error) {
	s.plan = nil
	numbers, err := s.portNumbers(ctx)
	if err != nil {
		return nil, err
	}
	plan := &push.Plan{Unbound: map[string]string{}}
	config, places := numberPorts(desired.Config, numbers, plan.Unbound)
	text, err := desired.Target.Append(nil, config)
	if err != nil {
		return nil, err
	}
	if s.want, err = s.spell(ctx, string(text)); err != nil {
		return nil, err
	}
	if s.held, err = s.readOwn(ctx); err != nil {
		return nil, err
	}
	s.want.keep(s.held, desired, places)
	plan.Lines = difference(s.held, s.want)
	plan.Held = len(s.held.lists())
	plan.Changes = changes(s.held, s.want, modelNames(string(text)), places)
	s.plan = plan
	return plan, nil
}

// Apply saves nothing: a bridge forgets its flows when it restarts, and the next
// plan finds them missing.
func (s *session) Apply(ctx context.Context, plan *push.Plan) error {
	if plan == nil || plan != s.plan {
		return errors.New("this is not the session's last plan")
	}
	if len(plan.Lines) == 0 {
		return nil
	}
	if err := s.expect(ctx, s.held); err != nil {
		return fmt.Errorf("before the change: %w", err)
	}
	if _, err := s.ofctl(ctx, strings.Join(plan.Lines, "\n")+"\n", "--bundle", "add-flows", s.socket(), "-"); err != nil {
		return err
	}
	if err := s.expect(ctx, s.want); err != nil {
		return fmt.Errorf("after the change: %w", err)
	}
	return nil
}

func (s *session) expect(ctx context.Context, want flows) error {
	held, err := s.readOwn(ctx)
	if err != nil {
		return err
	}
	if lines := difference(held, want); len(lines) > 0 {
		return fmt.Errorf("the bridge's flows are not as planned: it needs %q", lines[0])
	}
	return nil
}

// readOwn returns Mudroom's flows. It is an error if another owner's are in their way.
func (s *session) readOwn(ctx context.Context) (flows, error) {
	all, err := s.list(ctx, s.socket(), "")
	if err != nil {
		return nil, err
	}
	for _, key := range slices.Sorted(maps.Keys(all)) {
		f := all[key]
		if f.cookie == cookie {
			continue
		}
		if _, wanted := s.want[key]; wanted || f.table >= firstTable && f.table <= lastTable {
			return nil, fmt.Errorf("another owner's flow %q is in Mudroom's way: leave it tables %d to %d, and the highest priority of table 0",
				f.text, firstTable, lastTable)
		}
		delete(all, key)
	}
	return all, nil
}

// spell returns rendered flows as the bridge would print them.
func (s *session) spell(ctx context.Context, rendered string) (flows, error) {
	var adds strings.Builder
	for line := range strings.Lines(rendered) {
		if !strings.HasPrefix(line, "delete ") {
			adds.WriteString(line)
		}
	}
	return s.list(ctx, "/dev/stdin", adds.String())
}

// list reads a bridge or a file. Both go through diff-flows, whose one spelling
// for each meaning makes them comparable as text.
func (s *session) list(ctx context.Context, source, input string) (flows, error) {
	out, err := s.ofctl(ctx, input, "diff-flows", os.DevNull, source)
	if err != nil {
		return nil, err
	}
	return parseFlows(out)
}

func (s *session) ofctl(ctx context.Context, input string, args ...string) (string, error) {
	return s.run(ctx, input, "ovs-ofctl", append([]string{"--protocols=OpenFlow14", "--no-names"}, args...)...)
}

func (s *session) run(ctx context.Context, input, program string, args ...string) (string, error) {
	if err := s.lease.Check(); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("no answer in %v", s.timeout))
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	var complaint bytes.Buffer
	cmd.Stdin, cmd.Stderr = leasedInput{strings.NewReader(input), s.lease, cmd}, &complaint
	cmd.Dir = string(filepath.Separator) // Elsewhere, a file with the bridge's name might be read in its place.
	if s.folder != "" {
		cmd.Env = append(os.Environ(), "OVS_RUNDIR="+s.folder)
	}
	out, err := cmd.Output()
	const foundDifferences = 2
	switch status := cmd.ProcessState.ExitCode(); {
	case err == nil, status == foundDifferences && slices.Contains(args, "diff-flows"):
		return string(out), nil
	case s.lease.Check() != nil:
		return "", push.ErrLeaseEnded
	case ctx.Err() != nil:
		return "", fmt.Errorf("%s: %w", program, context.Cause(ctx))
	case status > 0:
		return "", &push.Rejection{Command: program + " " + strings.Join(args, " "), Answer: strings.TrimSpace(complaint.String())}
	}
	return "", fmt.Errorf("%s, a program of Open vSwitch: %w", program, err)
}

// leasedInput is a program's input. ovs-ofctl acts when that ends, so one whose
// lease has run out is killed first, lest it send half a bundle.
type leasedInput struct {
	text    io.Reader
	lease   push.Lease
	program *exec.Cmd
}

func (in leasedInput) Read(b []byte) (int, error) {
	if err := in.lease.Check(); err != nil {
		_ = in.program.Process.Kill() // It may have ended.
		return 0, err
	}
	return in.text.Read(b)
}
